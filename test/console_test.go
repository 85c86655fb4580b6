package test

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// aDayAtWork gives a wall, a duty and a payment some history.
func aDayAtWork(s sidecar) sidecar {
	s.t.Helper()
	for _, step := range []struct {
		user, request string
		want          int
	}{
		{"ana", "GET /files/north-plan", 200}, {"ana", "GET /files/south-plan", 403}, {"gil", "GET /files/north-plan", 403},
		{"", "GET /files/north-plan", 401}, {"", "GET /healthz", 200}, {"ben", "POST /invoices/7/submit", 200},
		{"ben", "POST /invoices/7/approve", 403}, {"cho", "POST /invoices/7/pay", 200}, {"ben", "POST /invoices/7/pay", 403},
	} {
		Equal(s.t, s.status(step.user, step.request), step.want)
	}
	return s
}

func TestConsoleShowsDecisionsLiveAndExplainsThem(t *testing.T) {
	t.Parallel()
	s := serve(t, consoleProject(t, "", nil))
	b := openConsole(t, s)
	b.look("sign-in")
	b.signIn(consoleReader).sees("No decisions yet")
	b.look("decisions-empty")
	aDayAtWork(s)
	b.sees("9 decisions in memory")
	Equal(t, strings.Join(strings.Fields(b.text(".legend button:not([hidden])")), " "), "permit 3|public 1|deny 2|not-applicable 2|unauthenticated 1")
	b.look("decisions")

	b.click(".legend button", "deny")
	b.until("document.querySelectorAll('tbody tr').length === 2")
	b.click("#filter", "")
	b.write("ANA south")
	b.until("document.querySelectorAll('tbody tr').length === 1")
	b.load(b.eval("location.href").(string))
	b.sees("chinese_walls:clients")
	Equal(t, b.text("tbody .entity"), "user:ana|file:south-plan")

	b.click("tbody td", "deny")
	b.sees("As it was decided", "Denied if asked now", "user:ana has an interest in company:north-bank", "was recorded on")
	Lacks(t, b.text("main"), "The answer now is not")
	b.look("explained")

	// Today's reasons must not pass for those of the day.
	Equal(t, s.admin("DELETE /v1/history?from=user:ana", "").Status, http.StatusOK)
	b.load(b.eval("location.href").(string))
	b.sees("The answer now is not the one given then", "Permitted if asked now", "Changes since", "erase user:ana")
	b.visit("ask", "decision", "gone")
	b.sees("not in this sidecar's memory")

	s.reloadAfter("success", func() { s.rewrite("sidecar.yaml", "version: 1", "version: 1\nmode: monitor") })
	Equal(t, s.status("gil", "GET /files/south-plan"), http.StatusOK)
	b.visit("decisions")
	b.click("button", "Show what would be denied")
	b.until("document.querySelectorAll('tbody tr').length === 1")
	Contains(t, b.text("tbody tr"), "user:gil", "would be denied")
	b.look("monitor")

	s.Stop(syscall.SIGKILL)
	b.sees("The sidecar does not answer", "Not connected")
}

func TestConsoleAnswersQuestionsAndRecordsNothing(t *testing.T) {
	t.Parallel()
	s := aDayAtWork(serve(t, consoleProject(t, "", nil)))
	b, history := openConsole(t, s).signIn(adminToken), s.history("")
	ask := func(subject, action, object string, more ...string) {
		b.visit("ask", append(more, "subject", subject, "action", action, "object", object)...)
	}
	b.visit("ask")
	b.look("ask-empty")
	ask("user:eve", "read", "file:north-plan")
	b.sees("Permitted", "consultant")
	Equal(t, b.text(".box title"), "user:eve|firm:acme|company:north-bank|folder:north|file:north-plan")
	Equal(t, b.text(".caption title"), "works-for|serves|belongs-to|inside")
	b.look("ask-permit")
	ask("user:eve", "read", "file:south-plan")
	b.sees("Permitted")

	ask("user:gil", "read", "file:north-plan")
	b.sees("Not permitted", "no way on", "lapsed")
	Contains(t, b.text(".box title"), "user:gil|firm:zenith|company:east-air|file:east-plan|file:north-plan", "file:north-plan|folder:north|company:north-bank|firm:acme")
	b.look("ask-break")
	ask("user:ana", "read", "file:south-plan")
	b.sees("Denied", "stands in the way")
	b.look("ask-wall")
	ask("user:ben", "pay", "invoice:7")
	b.sees("barred by unless", "user:cho allowed(pay) invoice:7 was recorded on")
	b.look("ask-unless")
	ask("user:nobody", "read", "file:handbook")
	Equal(t, b.text(".box title"), "user:nobody|user:*|file:handbook")
	ask("user:anna", "read", "file:east-plan")
	b.click(".notice a", "user:ana")
	b.sees("Permitted")
	ask("user:zed", "submit", "invoice:9", "context", `{"rppm": {"relationships": [{"from": "user:zed", "label": "member", "to": "role:finance"}]}}`)
	b.sees("Permitted")
	ask("user:zed", "submit", "invoice:9", "context", "{")
	b.sees("The context is not JSON")
	ask("ana", "read", "file:east-plan")
	b.sees("write type:id")
	b.look("ask-error")

	b.visit("entity", "name", "company:north-bank")
	b.look("entity")
	b.click("a.box", "firm:acme")
	b.until("document.querySelector('h1').innerText === 'firm:acme'")
	b.visit("entity", "name", "user:ana", "tab", "reaches")
	Equal(t, b.text("tbody .entity"), "file:east-plan|file:handbook|file:north-plan")
	b.look("reaches")
	b.visit("entity", "name", "file:south-plan", "tab", "reached")
	Equal(t, b.text("tbody .entity"), "user:eve")
	b.visit("entity", "name", "user:ana", "tab", "walls")
	b.sees("Has an interest in company:north-bank", "Is barred from company:south-bank")
	b.look("walls")
	b.visit("entity", "name", "file:north-plan", "tab", "walls")
	b.sees("Belongs to company:north-bank", "Conflict classes sector:banks")
	b.visit("entity", "name", "invoice:7", "tab", "history")
	b.sees("allowed(submit) user:ben", "allowed(pay) user:cho")
	b.look("history")
	for _, change := range []string{"add", "remove"} {
		Equal(t, s.admin("POST /v1/relationships", `{"`+change+`": [{"from": "user:dee", "label": "member", "to": "role:finance"}]}`).Status, http.StatusOK)
	}
	b.visit("entity", "name", "role:finance", "tab", "changes")
	Equal(t, b.text("tbody .badge"), "remove|add")
	b.sees("user:dee member role:finance admin")
	b.look("changes")

	Equal(t, s.history(""), history)
	Equal(t, len(s.decisions(9)), 9)
}

func TestConsoleShowsThePolicyAndWhatAChangeWouldDo(t *testing.T) {
	s := serve(t, consoleProject(t, "", map[string]string{"secret.txt": "file-secret"}))
	b := openConsole(t, s).signIn(consoleReader)
	b.visit("policy")
	Equal(t, b.text(".box title"), "user|role|firm|company|sector|folder|file|invoice")
	b.look("model")
	b.click("a.box", "folder")
	b.sees("The model around")
	Equal(t, b.text(".box title"), "company|folder|file")
	b.visit("policy", "tab", "rules", "mark", "rules[2]")
	Contains(t, b.text("tr:has(.marked)"), "allow", "clerk", "submit")
	b.look("rules")

	s.reloadAfter("success", func() {
		s.rewrite("sidecar.yaml", "  principals:\n", "  principals:\n    - {name: idle, match: knows}\n")
	})
	b.visit("policy", "tab", "warnings")
	b.sees("idle", "sidecar.yaml:")
	b.look("warnings")

	b.visit("policy", "tab", "what-if")
	inForce := b.eval("document.querySelector('#draft').value").(string)
	Contains(t, inForce, "match: [views]")
	viewerAs := func(path string) string { return strings.Replace(inForce, "match: [views]", "match: "+path, 1) }
	compare := func(text string) {
		b.eval("document.querySelector('#draft').select()")
		b.write(text)
		b.click("#compare", "")
	}
	compare(inForce)
	b.sees("Nobody gains or loses")
	compare(viewerAs("knows ; works-for ; serves ; ^belongs-to"))
	b.sees("gained user:ben read file:south-plan", "lost user:ana read file:handbook")
	b.eval("scrollTo(0, 260)")
	b.look("what-if")
	compare(viewerAs("veiws"))
	b.sees(`That policy is not valid. Line 7, column 29: unknown label or path "veiws"`)
	Equal(t, b.eval("draft.value.slice(draft.selectionStart, draft.selectionEnd)"), "- {name: viewer, match: veiws}")
	b.look("what-if-error")

	// Nothing of the server's can be drawn out through an error, a warning or a result.
	t.Setenv("RPPM_TEST_SECRET", "variable-secret")
	s.Stop(syscall.SIGKILL)
	b = openConsole(t, serve(t, s.dir)).signIn(consoleReader)
	for _, text := range []string{
		viewerAs(`"${RPPM_TEST_SECRET}"`),
		fmt.Sprintf("%srelationships: [%q]\nrego: {files: [%[2]q]}\n", inForce, s.dir+"/secret.txt"),
	} {
		b.visit("policy", "tab", "what-if")
		compare(text)
		b.until("Boolean(document.querySelector('#differences :is(.card, .notice)'))")
		Lacks(t, b.text("#differences"), "-secret")
	}
}

func TestConsoleWorksByKeyboardAndFollowsTheTheme(t *testing.T) {
	t.Parallel()
	b := openConsole(t, aDayAtWork(serve(t, consoleProject(t, "", nil)))).signIn(consoleReader)
	b.sees("9 decisions")
	b.tabTo(".explain", "")
	b.press("Enter")
	b.sees("As it was decided")

	b.tabTo("aside a", "Ask")
	b.press("Enter")
	b.sees("Ask about any request")
	for _, field := range [][2]string{{"EV", "user:eve"}, {"rea", "read"}, {"file:north", "file:north-plan"}} {
		b.press("Tab")
		b.write(field[0])
		b.until("document.querySelector('[role=option]')?.innerText === $ARG", field[1])
		b.press("ArrowDown")
		b.look("completion")
		b.press("Enter")
	}
	b.press("Enter")
	b.sees("Permitted")
	b.tabTo("a.box", "firm:acme")
	b.press("Enter")
	b.sees("Edges by label")
	b.tabTo(".tabs a", "History")
	b.press("Enter")
	b.sees("What it has done")
	Equal(t, b.eval("document.activeElement.id"), "tab-history")
	b.press("/")
	b.write("role:payables")
	b.press("Enter")
	b.until("document.title.startsWith('role:payables')")
	b.eval("history.back()")
	b.sees("firm:acme", "What it has done")

	const isDark = "Number(getComputedStyle(document.body).backgroundColor.match(/\\d+/)) < 128"
	for _, scheme := range []string{"dark", "light"} {
		b.prefer(scheme)
		Equal[any](t, b.eval(isDark), scheme == "dark")
	}
	b.tabTo("#theme", "")
	b.press("ArrowDown", "ArrowDown")
	b.load(b.home)
	b.until(isDark)

	b.sees("9 decisions")
	b.resize(400, 800)
	b.look("narrow")
}

func TestConsoleOpensAnEntityWithAHundredThousandEdges(t *testing.T) {
	t.Parallel()
	var crowd strings.Builder
	crowd.WriteString("from,label,to\nrole:staff,member,role:finance\n")
	for i := range 100_000 {
		fmt.Fprintf(&crowd, "user:u%d,member,role:staff\n", i)
	}
	s := serve(t, consoleProject(t, "", map[string]string{"relationships.csv": crowd.String()}))
	if size := len(s.admin("GET /console/data/entity?name=role:staff", "").Body); size > 4096 {
		t.Fatalf("the neighbourhood takes %d bytes", size)
	}
	b := openConsole(t, s).signIn(consoleReader)
	b.visit("entity", "name", "role:staff")
	b.sees("100,001 edges")
	b.look("crowd")
	b.click("a.box", "99,995 more")
	b.click("button", "Next")
	b.sees("51 to 100 of 100,000")
	b.look("crowd-page")
	b.visit("entity", "name", "role:staff", "label", "member", "incoming", "1", "offset", "99998")
	Equal(t, b.text("tbody .entity"), "user:u99998|user:u99999")
	b.click("#among", "")
	b.write("U5432")
	b.sees("1 to 11 of 11")
	b.visit("entity", "name", "invoice:1", "tab", "reached")
	b.sees("These are only the first 1,000 grants")
}

func TestConsolePicturesNeverOverlap(t *testing.T) {
	t.Parallel()
	b := openConsole(t, serve(t, consoleProject(t, "", nil)))
	for seed := 1; seed <= 40; seed++ {
		// The graphs have cycles, loops, parallel lines and lone boxes.
		Equal(t, b.eval(`import('./draw/picture.js').then(({picture}) => {
			let state = $ARG;
			const below = (n) => (state = state * 48271 % 2147483647) % n;
			const shapes = Array.from({length: 1 + below(14)}, (_, i) => ({id: 's' + i, title: 'W'.repeat(1 + below(40)), kind: below(2) ? 'type' : undefined}));
			const any = () => shapes[below(shapes.length)].id;
			const lines = Array.from({length: below(30)}, () => ({from: any(), to: any(), points: 'right', labels: Array(1 + below(6)).fill('m'.repeat(1 + below(20)))}));
			document.body.replaceChildren(picture('', shapes, lines));
			return document.querySelectorAll('.box').length === shapes.length && !/NaN|Infinity/.test(document.body.innerHTML);
		})`, seed), true)
		Equal(t, b.eval(overlaps), "")
	}
}
