"""The page as the local server hosts it."""


def test_several_replies_arrive_in_order(open_editor):
    page = open_editor()
    page.server.session.requests["count"] = lambda to: (f"Δ{n}" * 50_000 for n in range(to))
    script = """async () => {
        const replies = [];
        await app.host.follow("count", { to: 3 }, (reply) => replies.push(reply));
        return replies;
    }"""
    assert page.evaluate(script) == [f"Δ{n}" * 50_000 for n in range(3)]
