package test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const consoleReader = "read-0123456789abcdef"

// consoleProject is project for testdata/console.
func consoleProject(t *testing.T, more string, files map[string]string) string {
	t.Helper()
	all := map[string]string{"read.token": consoleReader}
	for _, name := range []string{"sidecar.yaml", "relationships.csv"} {
		all[name] = Must(harness.Rewrite("testdata/console/" + name))(t)
	}
	maps.Copy(all, files)
	return project(t, more, all)
}

// A tab is a real browser at a sidecar's console. The test fails if a page throws, or breaks its security policy.
type tab struct {
	*harness.Browser
	t    *testing.T
	home string
}

func openConsole(t *testing.T, s sidecar) tab {
	t.Helper()
	// Chromium's helpers can still be writing when it has ended, which would fail the removal of a t.TempDir.
	dir := Must(os.MkdirTemp("", "rppm-browser-"))(t)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	b := tab{Must(harness.StartBrowser(dir))(t), t, "http://" + s.Address["api"] + "/console/"}
	t.Cleanup(func() {
		b.Close()
		Equal(t, b.Complaints(), nil)
	})
	b.resize(1280, 800)
	b.send("Emulation.setFocusEmulationEnabled", map[string]any{"enabled": true})
	b.load(strings.TrimSuffix(b.home, "/"))
	b.sees("Sign in")
	return b
}

func (b tab) send(method string, params map[string]any) {
	b.t.Helper()
	OK(b.t, b.Send(method, params, nil))
}

func (b tab) resize(width, height int) {
	b.send("Emulation.setDeviceMetricsOverride", map[string]any{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false})
}

func (b tab) prefer(scheme string) {
	b.send("Emulation.setEmulatedMedia", map[string]any{"features": []any{map[string]string{"name": "prefers-color-scheme", "value": scheme}}})
}

// eval puts each argument into the script as JSON.
func (b tab) eval(script string, args ...any) any {
	b.t.Helper()
	return Must(b.Eval(withJSON(script, args)))(b.t)
}

func withJSON(script string, args []any) string {
	for _, arg := range args {
		text, _ := json.Marshal(arg)
		script = strings.Replace(script, "$ARG", string(text), 1)
	}
	return script
}

// until waits for a script to be true. One that fails, as while a page loads, is tried again.
func (b tab) until(script string, args ...any) {
	b.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		value, err := b.Eval(withJSON(script, args))
		if value == true {
			return
		} else if time.Now().After(deadline) {
			b.t.Fatalf("gave up waiting for %s (%v); the page says:\n%s\n%s", withJSON(script, args), err, b.text("body"), b.Complaints())
		}
	}
}

// load opens an address as a new document.
func (b tab) load(address string) {
	b.t.Helper()
	for _, next := range []string{"about:blank", address} {
		b.eval("window.left = true")
		b.send("Page.navigate", map[string]any{"url": next})
		b.until("!window.left && document.readyState === 'complete'")
	}
}

// visit follows a link within the console, given as a page and pairs of parameters, and waits for it to load.
func (b tab) visit(page string, pairs ...string) {
	b.t.Helper()
	query := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		query.Set(pairs[i], pairs[i+1])
	}
	b.eval("history.pushState(null, '', $ARG), dispatchEvent(new HashChangeEvent('hashchange'))", "#/"+page+"?"+query.Encode())
	b.until("!document.querySelector('[aria-busy]')")
}

func (b tab) signIn(token string) tab {
	b.t.Helper()
	b.write(token)
	b.press("Enter")
	b.sees("Sign out")
	return b
}

func (b tab) sees(texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.until("document.body.innerText.replace(/[ \\t\\n]+/g, ' ').includes($ARG)", text)
	}
}

// text joins, with bars, the text of all that a selector finds.
func (b tab) text(selector string) string {
	b.t.Helper()
	return fmt.Sprint(b.eval("[...document.querySelectorAll($ARG)].map((e) => e.innerText ?? e.textContent).join('|')", selector))
}

func (b tab) write(text string) { b.send("Input.insertText", map[string]any{"text": text}) }

func (b tab) press(keys ...string) {
	b.t.Helper()
	for _, key := range keys {
		OK(b.t, b.Press(key))
	}
}

// tabTo presses Tab until the focus is on an element that fits the selector and holds the text.
func (b tab) tabTo(selector, text string) {
	b.t.Helper()
	for range 80 {
		if b.eval("document.activeElement.matches($ARG) && document.activeElement.textContent.includes($ARG)", selector, text) == true {
			return
		}
		b.press("Tab")
	}
	b.t.Fatalf("the Tab key never reaches %s with %q", selector, text)
}

// click uses the mouse on the first element that fits the selector and holds the text.
func (b tab) click(selector, text string) {
	b.t.Helper()
	const find = "[...document.querySelectorAll($ARG)].find((e) => e.textContent.includes($ARG))"
	b.until("Boolean("+find+")", selector, text)
	at := b.eval("(() => { const e = "+find+"; e.scrollIntoView({block: 'center'}); const r = e.getBoundingClientRect(); return [r.x + r.width / 2, r.y + r.height / 2] })()",
		selector, text).([]any)
	OK(b.t, b.Click(at[0].(float64), at[1].(float64)))
}

// overlaps names the boxes and labels of a picture that cover each other, or whose text does not fit.
const overlaps = `[...document.querySelectorAll('.picture svg')].flatMap((picture) => {
	const parts = [...picture.querySelectorAll('.box, .caption')].map((e) => [e, e.querySelector('rect').getBoundingClientRect()]);
	return parts.flatMap(([e, a], i) => [
		...parts.slice(0, i).filter(([, c]) => a.left < c.right && c.left < a.right && a.top < c.bottom && c.top < a.bottom).map(([f]) => f.textContent + ' covers ' + e.textContent),
		...[...e.querySelectorAll('text')].filter((text) => text.getBoundingClientRect().width > a.width).map((text) => text.textContent + ' sticks out'),
	]);
}).join('; ')`

// look checks that the view is laid out well. With RPPM_SCREENSHOTS naming a folder, it saves the view there in both themes.
func (b tab) look(name string) {
	b.t.Helper()
	Equal(b.t, b.eval(overlaps), "")
	Equal(b.t, b.eval("document.documentElement.scrollWidth <= innerWidth"), true)
	if folder := os.Getenv("RPPM_SCREENSHOTS"); folder != "" {
		for _, scheme := range []string{"dark", "light"} {
			b.prefer(scheme)
			OK(b.t, os.WriteFile(filepath.Join(folder, name+"-"+scheme+".png"), Must(b.Screenshot())(b.t), 0o644))
		}
	}
}
