ARG BASE=python:3.12-slim
FROM ${BASE}

# What decagent needs, less matplotlib: nothing in a container draws.
ARG REQUIREMENTS="charset-normalizer>=3.3 click>=8.1 cryptography>=41 jinja2>=3.1 msgpack>=1.0 networkx>=3.2 numpy>=1.26 pyzmq>=25.1 scipy>=1.11 threadpoolctl>=3.3 tomlkit>=0.12 xxhash>=3.4"
# What your data or your own objective needs besides, such as scikit-learn or pyarrow.
ARG PACKAGES=""
RUN python -m pip install --no-cache-dir --disable-pip-version-check --root-user-action=ignore \
        --target /opt/decagent ${REQUIREMENTS} ${PACKAGES} \
    && find /opt/decagent/numpy /opt/decagent/networkx /opt/decagent/scipy \
        -name tests -prune -exec rm -r {} +

# .dockerignore lets through only decagent's four packages.
COPY . /opt/decagent
# No container can write to the image, so compile now: our code, and through the imports as much of
# the standard library as an agent uses.
RUN cd /opt/decagent \
    && python -m compileall -q agent topologies coordinator_bootstrap decagent \
    && chmod -R a+rX agent topologies coordinator_bootstrap decagent \
    && python -c "import decagent.deploy.container.summary" \
    && install -d -o 10001 -g 10001 /work

ENV PYTHONPATH=/opt/decagent PYTHONSAFEPATH=1 PYTHONUNBUFFERED=1 \
    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
USER 10001:10001
WORKDIR /work
ENTRYPOINT ["python", "-m", "decagent"]
