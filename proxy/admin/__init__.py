"""The admin port: metrics, health, the JSON API and the dashboard."""
