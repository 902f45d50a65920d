#!/bin/bash
# Runs a one-node Kubernetes from the current folder, until it is killed.
# Start it as the first process of new network, mount, pid and host-name namespaces.
set -euo pipefail
[[ $$ == 1 ]] || { echo "This must have namespaces of its own." >&2; exit 2; }
here=$PWD node=10.78.0.1 pods=10.78.0.0/24
export KUBECONFIG=$here/kubeconfig

hostname node
for folder in /run /var/lib /var/log; do mount -t tmpfs tmpfs "$folder"; done
mount --make-rshared /
# The kubelet would set these for the whole machine. It finds files that hold what it wants.
for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    file=$(mktemp -p /run)
    echo "${setting#*=}" >"$file"
    [[ ! -e /proc/sys/${setting%=*} ]] || mount --bind "$file" "/proc/sys/${setting%=*}"
done
ip link add pods type bridge
ip address add $node/24 dev pods
ip link set pods up

mkdir cni
cat >cni/pods.conflist <<END
{"cniVersion": "1.0.0", "name": "pods", "plugins": [{"type": "bridge", "bridge": "pods",
 "isDefaultGateway": true, "ipam": {"type": "host-local", "subnet": "$pods"}}]}
END
cat >containerd.toml <<END
version = 2
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "$SANDBOX_IMAGE"
restrict_oom_score_adj = true
cni = {bin_dir = "$(dirname "$(command -v host-local)")", conf_dir = "$here/cni"}
END
cat >kubelet.yaml <<END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
cgroupDriver: cgroupfs
cgroupRoot: /$CGROUP
clusterDNS: [$node]
clusterDomain: cluster.local
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
evictionHard: {memory.available: 10Mi}
failCgroupV1: false
failSwapOn: false
protectKernelDefaults: true
resolvConf: ""
volumePluginDir: /var/lib/volume-plugins
END
cat >Corefile <<END
. {
    bind $node
    kubernetes cluster.local {
        kubeconfig $KUBECONFIG
    }
}
END
token=$(openssl rand -hex 16)
echo "$token,admin,admin,system:masters" >tokens.csv
openssl genrsa -out accounts.key 2048
kubectl config set-cluster test --server=https://$node:6443 --insecure-skip-tls-verify
kubectl config set-credentials admin --token="$token"
kubectl config set-context test --cluster=test --user=admin
kubectl config use-context test

start() { "$@" >"$1.log" 2>&1 & }
start containerd --config containerd.toml
start etcd --data-dir /var/lib/etcd
start kube-apiserver --etcd-servers=http://127.0.0.1:2379 --advertise-address=$node \
    --cert-dir=certificates --token-auth-file=tokens.csv --service-cluster-ip-range=10.79.0.0/24 \
    --service-account-issuer=test --service-account-key-file=accounts.key \
    --service-account-signing-key-file=accounts.key --kubelet-preferred-address-types=InternalIP
until ctr version >/dev/null; do sleep 1; done
ctr --namespace k8s.io images import images.tar
rm images.tar
until kubectl get --raw /readyz; do sleep 1; done
start kube-controller-manager --kubeconfig="$KUBECONFIG" --leader-elect=false --secure-port=0 \
    --flex-volume-plugin-dir=/var/lib/volume-plugins
start kube-scheduler --kubeconfig="$KUBECONFIG" --leader-elect=false --secure-port=0
start kubelet --kubeconfig="$KUBECONFIG" --config=kubelet.yaml --node-ip=$node
# The size of the connection table is the whole machine's too.
start kube-proxy --kubeconfig="$KUBECONFIG" --cluster-cidr=$pods --conntrack-max-per-core=0
start coredns -conf Corefile
until kubectl wait --for=condition=Ready node/node && kubectl get serviceaccount default; do
    sleep 1
done
touch ready
wait -n
