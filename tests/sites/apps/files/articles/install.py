"""Makes the database, with an article for each text in the JSON list on standard input."""

import json
import os
import sys
from pathlib import Path
from urllib.parse import urlsplit

import django
from django.apps import apps
from django.core.management import call_command

django.setup()
call_command("makemigrations", "articles")
call_command("migrate")
model = apps.get_model
model("auth.User").objects.create_superuser("editor", password=os.environ["SITE_PASSWORD"])

site, url = model("wagtailcore.Site").objects.get(), urlsplit(os.environ["SITE_URL"])
site.hostname, site.port = url.hostname, url.port or (443 if url.scheme == "https" else 80)
site.save()


def add(title, body, **fields):
    page = site.root_page.add_child(
        instance=model("articles.Article")(title=title, body=body, **fields)
    )
    page.save_revision().publish()
    return page


ids = [add(f"Article {n}", text).id for n, text in enumerate(json.load(sys.stdin))]
Path("ids.json").write_text(json.dumps(ids))
add("Contact", "Write to us.", has_form=True)
add("Staff", "secret-for-staff").view_restrictions.create(restriction_type="login")
add("Locked", "secret-behind-password").view_restrictions.create(
    restriction_type="password", password="sesame"
)
