"""A Django app for the Wagtail site."""
