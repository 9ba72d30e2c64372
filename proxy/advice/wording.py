"""A title and an explanation for each cause that no setting cures. `{}` stands for its names."""

from .evidence import Cause

EXPECTED = {
    Cause.FIRST: ("First requests", "Each URL has to be fetched once. Nothing to cure."),
    Cause.METHOD: ("{} requests", "Only replies to a plain GET are stored. Nothing to cure."),
    Cause.BYPASS: ("Bypassed", "Your config or its preset sends these straight to the origin."),
    Cause.REDIRECT: (
        "Redirects with ignored parameters",
        "The origin may pass a visitor's parameters on, so each is asked for. Nothing to cure.",
    ),
    Cause.CHANGED: (
        "Pages that changed or were purged",
        "The origin has to be asked for the new version. Nothing to cure.",
    ),
    Cause.CHECK: (
        "Checks for changes",
        "The policy asks whether a copy is still current, and less often as it finds no change.",
    ),
    Cause.BACKGROUND: (
        "Background checks",
        "They keep popular pages current, and tell noise from updates. No visitor waits for them.",
    ),
    Cause.NOT_KEPT: (
        "Copies that the policy did not keep",
        "There is room, but the policy judged them not worth storing.",
    ),
    Cause.SESSION: (
        "Visitors with a session: {}",
        "Such a cookie may stand for a login, so its pages are not shared. Do not ignore it.",
    ),
    Cause.AUTHORIZATION: (
        "Requests with Authorization",
        "Their replies are shared only if the origin says Cache-Control: public.",
    ),
    Cause.STREAM: ("Event streams and WebSockets", "They cannot be cached. Nothing to cure."),
    Cause.QUERY: (
        "New values of the parameter {}",
        "These may well be different pages, so each is fetched once.",
    ),
}
AT_THE_ORIGIN = {
    Cause.PRIVATE: (
        "The origin says {}",
        "No setting overrules that. If these pages are the same for everyone, change their "
        "Cache-Control at the origin.",
    ),
    Cause.SET_COOKIE: (
        "The reply sets a cookie: {}",
        "A reply with Set-Cookie is never shared. Have the origin stop setting it for anonymous "
        "readers. If the page is the same for everyone, the origin can say Cache-Control: "
        "public, and key.drop_set_cookies then applies.",
    ),
    Cause.VARY: (
        "Vary splits pages by {}",
        "Each value of that request header needs a copy of its own. No setting overrules Vary: "
        "if the page does not depend on the header, remove it at the origin.",
    ),
    Cause.STATUS: (
        "Replies with status {}",
        "Such a reply is stored only if the origin gives it a lifetime.",
    ),
    Cause.ERROR: (
        "The origin failed",
        "It gave no reply, or a 5xx status. The log has the details.",
    ),
}


def listed(words: list[str], most: int = 4) -> str:
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")
