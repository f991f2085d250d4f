"""The live page: an MQTT subscriber that keeps a short history of each node and streams it to browsers."""

USUAL_HOST, USUAL_PORT = "127.0.0.1", 8080
