"""What the services of docker-compose.yml run. They meet in one volume, laid out by `Volume`."""
