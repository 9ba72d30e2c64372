"""All that this site does for freshcache."""

from functools import partial

from django.db import transaction
from django.db.models.signals import post_delete, post_save
from django.dispatch import receiver

from freshcache.client import Client

from .models import Article

cache = Client()  # reads FRESHCACHE_ADMIN and FRESHCACHE_TOKEN


@receiver([post_save, post_delete], sender=Article)
def article_changed(instance: Article, using: str, **_: object) -> None:
    # Work the URLs out now: after a deletion the article has no id.
    urls = instance.get_absolute_url(), "/"
    # Told before the commit, the proxy could fetch the old page again. A rollback tells nothing.
    transaction.on_commit(partial(cache.notify, *urls), using=using)
