package test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pip"
)

func TestConsoleDataTakesATokenThatMayRead(t *testing.T) {
	t.Parallel()
	s := serve(t, consoleProject(t, "", map[string]string{"decide.token": "short"}))
	get := func(path string, headers ...string) harness.Reply {
		return Must(harness.Call(http.MethodGet, "http://"+s.Address["api"]+"/console/"+path, "", headers...))(t)
	}
	for _, route := range strings.Fields("session decisions decision completion entity edges walls policy health") {
		path, allowed := "data/"+route+"?name=user:ana", http.StatusOK
		if route == "decision" {
			allowed = http.StatusNotFound
		}
		for token, want := range map[string]int{"": 401, "wrong": 401, "short": 403, consoleReader: allowed, adminToken: allowed} {
			Equal(t, fmt.Sprint(route, token, get(path, "Authorization", "Bearer "+token).Status), fmt.Sprint(route, token, want))
		}
		Equal(t, get(path+"&token="+adminToken, "Cookie", "rppm-token="+adminToken).Status, http.StatusUnauthorized)
	}
	for _, path := range []string{"", "app.js", "data/session", "absent"} {
		Contains(t, get(path).Header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'", "require-trusted-types-for 'script'")
	}
	for _, path := range []string{"entity?name=ana", "edges?name=user:ana&offset=-1", "decisions?span=1y", "walls?name=planet:mars"} {
		Equal(t, s.admin("GET /console/data/"+path, "").Status, http.StatusBadRequest)
	}

	// Only an admin learns where the configuration is weak, or what a broken one holds.
	s.reloadAfter("failure", func() { s.rewrite("sidecar.yaml", "version: 1", "version: 1\nmode: hush-hush") })
	for path, text := range map[string]string{"data/policy": "short enough to guess", "data/health": "hush-hush"} {
		Contains(t, get(path, "Authorization", "Bearer "+adminToken).Body, text)
		Lacks(t, get(path, "Authorization", "Bearer "+consoleReader).Body, text)
	}
}

func TestConsoleSignsInAndOut(t *testing.T) {
	t.Parallel()
	s := serve(t, consoleProject(t, "", nil))
	b := openConsole(t, s)
	b.load(b.home + "#/entity?name=firm:acme")
	b.sees("Sign in")
	for token, refusal := range map[string]string{"wröng": "does not know that token", decideToken: "this one has the scope decide"} {
		b.write(token)
		b.press("Enter")
		b.sees(refusal)
	}
	b.look("sign-in-refused")
	b.signIn(consoleReader).sees("auditor", "read scope", "company:north-bank")
	Equal(t, b.eval("document.cookie + JSON.stringify(localStorage)"), "{}")
	b.click("button", "Sign out")
	b.sees("Sign in")
	Equal(t, b.eval("sessionStorage.length"), 0.0)
	Lacks(t, b.text("body"), "north-bank")

	b.signIn(consoleReader).visit("decisions")
	s.reloadAfter("success", func() { s.rewrite("read.token", "read-", "next-") })
	b.sees("Your token no longer works")
	for _, address := range b.Requests() {
		if Lacks(t, address, consoleReader); !strings.HasPrefix(address, "http://"+s.Address["api"]+"/") && address != "about:blank" && !strings.HasPrefix(address, "data:") {
			t.Errorf("the console asked for %s", address)
		}
	}
}

func TestConsoleKeepsHostileIDsAsText(t *testing.T) {
	t.Parallel()
	const markup = `"'><img src=x onerror=window.hit=1></text><script>window.hit=1</script>&amp; #?%41+`
	user, file, long := "user:"+markup, "file:javascript:"+markup, "file:"+strings.Repeat("W", 1000)
	s := serve(t, consoleProject(t, "", nil))
	write := Must(json.Marshal(map[string][]pip.Relationship{"add": {
		{From: user, Label: "views", To: file}, {From: user, Label: "views", To: "file:a\u202etxt.exe"}, {From: user, Label: "views", To: long},
		{From: user, Label: "knows", To: user},
	}}))(t)
	Equal(t, s.admin("POST /v1/relationships", string(write)).Status, http.StatusOK)
	Equal(t, s.status(markup, "GET /files/east-plan"), http.StatusForbidden)
	s.status(markup, "GET /"+url.PathEscape(markup))
	s.status("ana", "GET /files/"+long[len("file:"):])

	b := openConsole(t, s).signIn(adminToken)
	for i, view := range [][]string{
		{"decisions"}, {"ask", "subject", user, "action", "read", "object", file}, {"ask", "subject", user + "x", "action", "read", "object", long},
		{"entity", "name", user}, {"entity", "name", file, "label", "views", "incoming", "1"}, {"entity", "name", user, "tab", "reaches"},
		{"entity", "name", file, "tab", "reached"}, {"entity", "name", "file:east-plan", "tab", "history"}, {"entity", "name", user, "tab", "changes"}, {"entity", "name", markup},
	} {
		b.visit(view[0], view[1:]...)
		b.until("[...document.querySelectorAll('main .entity, main .box title, main .message')].some((e) => e.textContent.includes($ARG))", markup[1:30])
		b.look(fmt.Sprint("hostile-", i))
		Equal(t, b.eval(`String(window.hit) + document.querySelectorAll('main img, main script, main a:not([href^="#/"])').length`), "undefined0")
	}
	b.visit("entity", "name", user)
	b.sees(`a\u{202e}txt.exe`)
	b.click("a.box", "javascript:")
	b.until("document.querySelector('h1').textContent === $ARG", file)
	b.press("/")
	b.write("onerror")
	b.until("[...document.querySelectorAll('[role=option]')].some((e) => e.textContent === $ARG)", user)
}

func TestConsoleAndOtherSitesCannotReachEachOther(t *testing.T) {
	t.Parallel()
	var visits atomic.Int32
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/leak" {
			visits.Add(1)
		}
		fmt.Fprint(w, "<!doctype html><body>another site")
	}))
	defer other.Close()
	s := serve(t, consoleProject(t, "", nil))
	b := openConsole(t, s).signIn(adminToken)

	// But for the content security policy, the first would make markup and the others would reach the other site.
	Equal(t, b.eval(`(async (leak) => {
		const refused = async (act) => { try { await act(); return false } catch { return true } };
		return [
			await refused(() => document.createElement('div').innerHTML = '<b>markup</b>'),
			await refused(() => fetch(leak, {mode: 'no-cors'})),
			await refused(() => import(leak)),
			await refused(() => Object.assign(new Image(), {src: leak}).decode()),
		].join();
	})($ARG)`, other.URL+"/leak"), "true,true,true,true")
	Equal(t, visits.Load(), 0)

	// The tab is still signed in when it goes to the other site.
	b.load(other.URL)
	const write = `{"add": [{"from": "user:mal", "label": "member", "to": "role:finance"}]}`
	b.eval(`fetch($ARG, {method: 'POST', mode: 'no-cors', credentials: 'include', body: $ARG}).then(() => true)`, b.home+"../v1/relationships", write)
	Equal(t, b.eval(`fetch($ARG, {method: 'POST', headers: {Authorization: $ARG}, body: $ARG}).then(() => 'sent', () => 'refused')`,
		b.home+"../v1/relationships", "Bearer "+adminToken, write), "refused")
	Lacks(t, s.admin("GET /v1/relationships?from=user:mal", "").Body, "user:mal")
	b.eval(`new Promise((onload) => document.body.append(Object.assign(document.createElement('iframe'), {src: $ARG, onload}))).then(() => true)`, b.home)
	var complaints string
	Eventually(t, "the browser refuses the frame", func() bool {
		complaints += strings.Join(b.Complaints(), "\n")
		return strings.Contains(complaints, "frame-ancestors")
	})
	b.load(b.home)
	b.sees("Sign out")
	b.Complaints()
}
