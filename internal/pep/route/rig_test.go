package route

import (
	"strconv"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

// compileFile takes the sections accept and routes, in YAML.
func compileFile(t testing.TB, text string) (*Table, error) {
	var file settings.File
	root := Must(yamlfile.Parse("", []byte(text)))(t)
	if err := (&yamlfile.Decoder{Shorthand: settings.Shorthand}).Decode(root, &file); err != nil {
		return nil, err
	}
	var problems problem.List
	table := Compile(file.Routes, Shared{Accept: file.Accept, Descriptors: file.Descriptors}, Must(docs.Compile())(t), &problems)
	return table, problems.Err()
}

type sentBody struct {
	inbound.Envelope // nil: anything else panics
	text             string
	reads            int
}

func (b *sentBody) Body() ([]byte, bool) {
	b.reads++
	return []byte(b.text), true
}

// newRequest takes "METHOD TARGET[ BODY]". A body that holds a "=" before any brace or quote is a form, and any other is JSON.
func newRequest(text string) *inbound.Request {
	method, rest, _ := strings.Cut(text, " ")
	target, body, _ := strings.Cut(rest, " ")
	r := &inbound.Request{Method: method, Target: target, Envelope: &sentBody{text: body}}
	if body == "" {
		return r
	}
	contentType := "application/json"
	if at := strings.IndexAny(body, `={"`); at >= 0 && body[at] == '=' {
		contentType = inbound.FormType
	}
	r.Headers = []inbound.Header{{Name: "content-type", Value: contentType}, {Name: "content-length", Value: strconv.Itoa(len(body))}}
	return r
}

// ask takes a request of Ana's as far as its question. The match is nil if it has no route.
func ask(table *Table, r *inbound.Request) (*Match, Question, error) {
	ana := identity.Identity{Subject: "user:ana", Claims: map[string]any{"plan": "paid"}}
	m, found, err := table.Match(r)
	if found && !m.Chosen() {
		found, err = m.Choose(ana)
	}
	if m.IsHousekeeping() {
		return &m, Question{}, err
	}
	if !found {
		return nil, Question{}, err
	}
	q, err := m.Resolve(ana)
	return &m, q, err
}

// outcome spells the checks and requirements of a request, or why it has none.
func outcome(table *Table, r *inbound.Request) string {
	m, q, err := ask(table, r)
	switch {
	case err != nil:
		return err.Error()
	case m == nil:
		return "no route"
	case m.IsHousekeeping():
		return "housekeeping"
	case m.Public():
		return "public"
	}
	var parts []string
	for _, c := range append([]Check{q.Check}, q.Also...) {
		parts = append(parts, c.Action+" "+c.Object)
	}
	for _, required := range q.Require {
		parts = append(parts, required.From+" "+required.Path+" "+required.To)
	}
	return strings.Join(parts, ", ")
}

// expect takes pairs of a request and its outcome. An outcome that starts with "400 " is a part of a refusal.
func expect(t *testing.T, file string, pairs ...string) {
	t.Helper()
	table := Must(compileFile(t, file))(t)
	for i := 0; i < len(pairs); i += 2 {
		got, want := outcome(table, newRequest(pairs[i])), pairs[i+1]
		part, isRefusal := strings.CutPrefix(want, "400 ")
		if got != want && (!isRefusal || !strings.HasPrefix(got, "refused: ") || !strings.Contains(got, part)) {
			t.Errorf("%.200s\n got %.200s\nwant %s", pairs[i], got, want)
		}
	}
}
