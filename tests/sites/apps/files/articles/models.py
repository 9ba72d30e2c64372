from django.contrib import messages
from django.db import models
from django.shortcuts import redirect
from wagtail.models import Page


class Article(Page):
    body = models.TextField()
    has_form = models.BooleanField(default=False)
    content_panels = (*Page.content_panels, "body")

    def serve(self, request):
        if request.method == "POST":
            messages.success(request, f"Your comment awaits moderation: {request.POST['comment']}")
            return redirect(self.url)
        return super().serve(request)
