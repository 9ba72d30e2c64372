import os

from website.settings.base import *  # noqa: F403
from website.settings.base import INSTALLED_APPS

INSTALLED_APPS = [*INSTALLED_APPS, "articles", "wagtail.contrib.frontend_cache"]
SECRET_KEY = os.environ["SITE_PASSWORD"]
ALLOWED_HOSTS = ["*"]
SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
WAGTAILADMIN_BASE_URL = os.environ["SITE_URL"]
WAGTAILFRONTENDCACHE = {"caches": {"BACKEND": "articles.purging.ListedCaches"}}
WAGTAIL_ENABLE_UPDATE_CHECK = False
WAGTAIL_GRAVATAR_PROVIDER_URL = None
EMAIL_BACKEND = "django.core.mail.backends.dummy.EmailBackend"
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "handlers": {"console": {"class": "logging.StreamHandler"}},
    "root": {"handlers": ["console"]},
}
