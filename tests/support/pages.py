"""The README and the docs, read as Markdown: their links, anchors and code blocks."""

import re
import shlex
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_SHELLS = {"sh", "bash", "shell", "console"}


@dataclass(frozen=True)
class Block:
    place: str
    language: str
    text: str
    runs: bool
    """False after a line such as <!-- not run: it needs your cluster -->."""


@dataclass(frozen=True)
class Command:
    block: Block
    variables: dict[str, str]
    arguments: list[str]
    stdin: str | None
    """The file that `cat` pipes into it."""


@cache
def _tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def links(page):
    for token in _tokens(page):
        for part in [token, *(token.children or [])]:
            if part.type in ("link_open", "image"):
                yield part.attrs.get("href") or part.attrs["src"]
            elif part.type.startswith("html"):
                yield from re.findall(r'(?:href|src)="([^"]+)"', part.content)


def anchors(page):
    """As GitHub makes them."""
    tokens, found = _tokens(page), []
    for place, token in enumerate(tokens):
        if token.type == "heading_open":
            title = "".join(part.content for part in tokens[place + 1].children)
            found.append(re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-"))
    return {f"{name}-{n}" if n else name for name in found for n in range(found.count(name))}


def blocks(page, *languages):
    tokens = _tokens(page)
    for before, token in zip([None, *tokens], tokens, strict=False):
        if token.type == "fence" and token.info in languages:
            is_marked = before and re.match(r"<!-- not run: \w", before.content)
            yield Block(f"{page.name}:{token.map[0] + 1}", token.info, token.content, not is_marked)


def commands(page):
    """Each floc-stream command. A line that starts with a flag is a fragment of `run`."""
    for block in blocks(page, *_SHELLS):
        lines = block.text.replace("\\\n", " ").splitlines()
        if block.language == "console":
            lines = [
                line.removeprefix("$ ") for line in lines if re.match(r"\$ |floc-stream ", line)
            ]
        exported = {}
        for line in filter(re.compile(r"floc-stream|^--|^export ").search, lines):
            stdin = None
            for words in _simple_commands(line):
                variables = exported if words[0] == "export" else dict(exported)
                while words and (words[0] == "export" or re.match(r"\w+=", words[0])):
                    variables.update(re.findall(r"^(\w+)=(.*)", words.pop(0)))
                if words and Path(words[0]).name == "floc-stream":
                    yield Command(block, variables, words[1:], stdin)
                elif words and words[0].startswith("--"):
                    arguments = ["run", "--input", "readings", "--output", "changes", *words]
                    yield Command(block, variables, arguments, None)
                stdin = words[1] if words[:1] == ["cat"] else None


def _simple_commands(line):
    """The words of each, less its redirections."""
    lexer = shlex.shlex(re.sub(r"(^|\s)#.*|\s\d?>>?\s*\S+", "", line), None, True, "|&;")
    lexer.whitespace_split, lexer.commenters = True, ""
    found = [[]]
    for word in lexer:
        if word in ("|", "||", "&", "&&", ";"):
            found.append([])
        else:
            found[-1].append(word)
    return filter(None, found)
