"""What runs inside the containers: the services of docker-compose.yml, and a Kubernetes pod."""
