"""A student at a practice page, who uses only the screen."""

from contextlib import contextmanager
from pathlib import Path

from flowgraph.teaching.practice import practice_page

PHONE = {"viewport": {"width": 375, "height": 667}, "has_touch": True, "is_mobile": True}
LAPTOP = {"viewport": {"width": 1280, "height": 720}}


class Student:
    def __init__(self, page, touch):
        self.page, self.touch = page, touch

    def tap(self, x, y):
        (self.page.touchscreen.tap if self.touch else self.page.mouse.click)(x, y)

    def press(self, name):
        button = self.page.get_by_role("button", name=name, exact=True)
        (button.tap if self.touch else button.click)()

    def branch(self, name):
        return self.page.get_by_role("checkbox", name=f"branch {name}", exact=True)

    def pick(self, *names, off=(0, 0)):
        for name in names:
            self.branch(name).evaluate(
                "x => x.scrollIntoView({block: 'nearest', inline: 'center', behavior: 'instant'})"
            )
            box = self.branch(name).bounding_box()
            self.tap(box["x"] + box["width"] / 2 + off[0], box["y"] + box["height"] / 2 + off[1])

    def trace(self, noun, walk):
        """Pick the branches along a walk such as "121", and have them checked."""
        self.pick(*(f"{a} to {b}" for a, b in zip(walk, walk[1:], strict=False)))
        self.press(f"Check {noun}")

    def group(self, *numbers):
        for number in numbers:
            self.page.locator(".choices button").nth(number - 1).click()
        self.press("Check group")

    def answer(self, text):
        self.page.get_by_role("textbox").fill(text)
        self.press("Check")

    def text(self, selector):
        return " ".join(self.page.locator(selector).text_content().split())

    def marked(self, kind):
        """The names of the branches that are "picked" or "lit"."""
        return self.page.evaluate(
            """kind => [...document.querySelectorAll(`#diagram .${kind}`)].map(x => document
                .querySelectorAll("[role=checkbox]")[x.dataset.branch].ariaLabel.slice(7)).sort()""",
            kind,
        )

    @property
    def step(self):
        return self.text("#heading")

    @property
    def verdict(self):
        return self.page.locator("#reply").get_attribute("class")


@contextmanager
def student_at(browser, graph, screen=LAPTOP, before="", **options):
    """The page must raise no error, break no policy and load nothing."""
    path = Path("practice.html").resolve()
    path.write_bytes(practice_page(graph).encode())
    with browser.new_context(**screen, offline=True, **options) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(10_000)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda x: x.url == path.as_uri() or faults.append(x.url))
        page.add_init_script(before)
        page.goto(path.as_uri())
        assert faults == []
        yield Student(page, "has_touch" in screen)
        assert faults == []
