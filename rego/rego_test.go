package rego_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/rego"
)

func load(t *testing.T, module string, options rego.Options, data ...string) (*rego.Check, error) {
	files := map[string]string{"a.rego": "package rppm\r\n" + module}
	for i, text := range data {
		files[fmt.Sprintf("data/%d.yaml", i)] = text
	}
	dir := Dir(t, files)
	if options.Files = []string{dir}; len(data) > 0 {
		options.Data = []string{filepath.Join(dir, "data")}
	}
	return rego.Load(options)
}

var patient = rego.Options{Timeout: time.Minute}

func run(t *testing.T, check *rego.Check) (bool, error) {
	input := rego.Input{Subject: map[string]any{"token": "hunter2"}, Context: map[string]any{"ip": "x"}}
	return check.PostCheck(input, nil)(t.Context(), "user:spiffe://a", "doc:1", "read", []string{"p"})
}

func TestResults(t *testing.T) {
	for module, want := range map[string]bool{
		`allow := true`: true, `allow := {"allowed": true}`: true, `allow := {"allowed": false}`: false, `allow := {}`: false, `allow if input.absent`: false,
		`allow { input.principals[_] == "p" }`: true, // from before OPA 1.0
		`allow if input == {
			"subject": {"type": "user", "id": "spiffe://a", "properties": {"token": "hunter2"}}, "resource": {"type": "doc", "id": "1", "properties": {}},
			"action": {"name": "read", "properties": {}}, "context": {"ip": "x"}, "principals": ["p"]}`: true,
		`allow if data.a == {"id": "007", "country": "no", "limit": 5, "on": true}`: true,
	} {
		Equal(t, Must(run(t, Must(load(t, module, patient, "a: {id: 007, country: no}", "a: {limit: 5, on: true}"))(t)))(t), want)
	}
}

func TestAnErrorNeverSwitchesOffADenial(t *testing.T) {
	passed, err := run(t, Must(load(t, "allow if not large\nlarge if to_number(input.subject.properties.token) > 5", patient))(t))
	Fails(t, err, "a.rego:3: eval_builtin_error")
	Lacks(t, err.Error(), "hunter2")
	Equal(t, passed, false)

	passed, err = run(t, Must(load(t, "allow if not slow\nslow if {\nsome i in numbers.range(1, 1e5)\nsome j in numbers.range(1, 1e5)\ni + j < 0\n}", rego.Options{}))(t))
	Is(t, err, context.DeadlineExceeded)
	Equal(t, passed, false)
}

func TestFaultsHaveTheirPlace(t *testing.T) {
	for _, c := range []struct {
		module, want string
		data         []string
	}{
		{"\nallow if {", "a.rego:3:", nil},
		{"\nallow if x > 1", "a.rego:3:10: var x is unsafe", nil},
		{"alow := true", "no Rego file defines data.rppm.allow", nil},
		{"default allow := false\nallow := true if { boss }\nboss { false }", "a.rego:4:1: `if` keyword is required", nil},
		{`allow if net.lookup_ip_addr("localhost")`, "needs rego.allow_network", nil},
		{"allow := true", `0.yaml:1:8: "10_000" could be a number or text`, []string{"limit: 10_000"}},
		{"allow := true", "1.yaml: an earlier data file also sets data.a.b", []string{"a: {b: 1}", "a: {b: 2}"}},
	} {
		_, err := load(t, c.module, patient, c.data...)
		Fails(t, err, c.want)
	}
}

func TestTheNetworkIsOffUnlessAllowed(t *testing.T) {
	calls := 0
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { calls++; fmt.Fprint(w, "{}") }))
	defer server.Close()
	send := fmt.Sprintf(`allow if http.send({"method": "GET", "url": %q}).status_code == 200`, server.URL)
	_, err := load(t, send, patient)
	Fails(t, err, "allow_network")
	_, _ = run(t, Must(load(t, fmt.Sprintf(`allow if json.match_schema({}, {"$ref": %q})[0]`, server.URL), patient))(t))
	Equal(t, calls, 0)
	Equal(t, Must(run(t, Must(load(t, send, rego.Options{Timeout: time.Minute, AllowNetwork: true}))(t)))(t), true)
}

func TestReads(t *testing.T) {
	for module, want := range map[string][3]bool{ // the body, the headers, the method
		`allow if input.parsed_body.a`:                                    {true, false, false},
		"import input.attributes.request.http as h\nallow if h.headers.a": {false, true, false},
		`allow if input.attributes.request.http[_] == input.parsed_body`:  {true, true, true},
		`allow if input.context[input.attributes.request.http.method]`:    {false, false, true},
		"allow if f(input)\nf(x) := x.parsed_body":                        {true, true, true},
		"allow if {\nfalse\n} else := input.parsed_body":                  {true, false, false},
	} {
		c := Must(load(t, module, patient))(t)
		Equal(t, [3]bool{c.Reads("parsed_body"), c.Reads("attributes", "request", "http", "headers"), c.Reads("attributes", "request", "http", "method")}, want)
	}
}
