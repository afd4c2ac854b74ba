"""A Django app that reports the route it chose and the values it read."""

from collections.abc import Callable

from django import forms
from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpRequest, HttpResponse
from django.urls import path
from reporting import GUARDS, NDJSON, Found, json_members, ndjson_members, readings, report

View = Callable[[HttpRequest], HttpResponse]
FIELDS: dict[str, type[forms.Field]] = {
    "text": forms.CharField,
    "bool": forms.NullBooleanField,
    "int": forms.IntegerField,
    "uuid": forms.UUIDField,
}


def method_override(view: View) -> View:
    """The usual middleware. Under gunicorn it also acts on a form that was cut short."""

    def overridden(request: HttpRequest) -> HttpResponse:
        # Reading the body first keeps it available after the form has been parsed.
        _ = request.body
        if request.method == "POST":
            request.method = (request.POST.get("_method") or request.GET.get("_method") or "POST").upper()
        return view(request)

    return overridden


def find(request: HttpRequest, field: str, in_path: str | None) -> Found:
    return {
        "path": [] if in_path is None else [in_path],
        "query": [*request.GET.getlist(field)],
        "header": [request.headers[field]] if field in request.headers else [],
        "form": [*request.POST.getlist(field)],
        "json": (ndjson_members if request.content_type == NDJSON else json_members)(request.body, field),
    }


def handle(request: HttpRequest, route: str, value: str | None = None, rest: str = "") -> HttpResponse:
    read = None
    if guard := GUARDS.get(route):
        read = readings(find(request, guard["field"], value), FIELDS[guard["type"]]().clean)
    report(request.headers.get("X-Case"), request.method, route, read)
    return HttpResponse("done")


ROUTES = [
    *((f"{route}{tail}", route) for route in GUARDS for tail in ("", "/<value>", "/<value>/history")),
    ("admin/<path:rest>", "admin"),
    ("v2/audit-log", "audit"),
    ("staff/2fa", "help"),
    ("staff/price-list", "help"),
    ("staff/docs/<rest>", "help"),
    ("staff/<path:rest>", "staff"),
    ("notes/<rest>", "notes"),
    ("<path:rest>", "public"),
]
settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"], MIDDLEWARE=[f"{__name__}.method_override"])
urlpatterns = [path(pattern, handle, {"route": route}) for pattern, route in ROUTES]
app = get_wsgi_application()
