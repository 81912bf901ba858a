"""What a web server's listing of a folder names."""

import re
from html.parser import HTMLParser
from urllib.parse import unquote, urljoin, urlsplit

# A colon in a link that is none of these is part of a name, as in `cam:1.jpg`.
_NOT_RELATIVE = re.compile(r"/|\w+://|(mailto|javascript|data|tel):", re.IGNORECASE)


class _Links(HTMLParser):
    def __init__(self, html: str) -> None:
        super().__init__()
        self.links, self.pictures, self.title = list[str](), list[str](), ""
        self._tag = ""
        self.feed(html)
        self.close()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._tag, given = tag, dict(attrs)
        if tag == "a" and (link := given.get("href")):
            self.links.append(link.strip())
        if tag == "img" and (link := given.get("src")):
            self.pictures.append(link.strip())

    def handle_data(self, data: str) -> None:
        if self._tag == "title" and not self.title:
            self.title = data.strip()


def names_in(html: str, url: str) -> list[str] | None:
    """The paths below the folder at `url`, quoted as the page has them. A folder's ends in "/".

    None if the page is no listing, such as a login form or a gallery, which hides what is there.
    """
    page, folder = _Links(html), url.rstrip("/") + "/"
    names = _below(folder, page.links)
    # Most servers end the title with the folder's path, as in "Index of /photos".
    titled = page.title.endswith(("/", unquote(urlsplit(folder).path).rstrip("/") or "/"))
    leads_on = names or {"..", "../"}.intersection(page.links)
    shows_others = _below(folder, page.pictures).keys() - names.keys()
    return list(names.values()) if titled or (leads_on and not shows_others) else None


def _below(folder: str, links: list[str]) -> dict[str, str]:
    """Each once, by its unquoted form. Queries only sort a listing or choose a view."""
    home, found = urlsplit(folder), dict[str, str]()
    above = list(map(unquote, home.path.split("/")[:-1]))
    for link in links:
        try:
            target = urlsplit(urljoin(folder, link if _NOT_RELATIVE.match(link) else f"./{link}"))
        except ValueError:
            continue
        *parts, name = target.path.split("/", len(above))
        if name and target.hostname == home.hostname and list(map(unquote, parts)) == above:
            found.setdefault(unquote(name, errors="surrogateescape"), name)
    return found
