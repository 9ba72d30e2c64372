from django.apps import AppConfig


class NewsConfig(AppConfig):
    name = "news"

    def ready(self) -> None:
        from . import notifying  # noqa: F401 - connects the receivers
