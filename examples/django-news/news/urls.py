from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from django.urls import path
from django.utils.html import format_html, format_html_join

from .models import Article


def front(request: HttpRequest) -> HttpResponse:
    links = ((each.get_absolute_url(), each.title) for each in Article.objects.order_by("-pk"))
    items = format_html_join("", '<li><a href="{}">{}</a>', links)
    return HttpResponse(format_html("<h1>News</h1><ul>{}</ul>\n", items))


def article(request: HttpRequest, pk: int) -> HttpResponse:
    found = get_object_or_404(Article, pk=pk)
    return HttpResponse(format_html("<h1>{}</h1><p>{}</p>\n", found.title, found.text))


admin.site.register(Article)
urlpatterns = [
    path("", front),
    path("articles/<int:pk>/", article, name="article"),
    path("admin/", admin.site.urls),
]
