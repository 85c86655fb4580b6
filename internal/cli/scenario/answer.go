package scenario

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

const maxStatus = 599

// A backend states the answer to a step's request.
type backend struct {
	Status  int                 `yaml:"status"`
	Headers map[string][]string `yaml:"headers"`
	Body    yaml.Node           `yaml:"body"`
	Lost    bool                `yaml:"lost"`
}

// bodyOf takes text as it stands, and a mapping or a list as JSON.
func (r *runner) bodyOf(node *yaml.Node) (data []byte, isJSON bool, err error) {
	if node.Kind != yaml.MappingNode && node.Kind != yaml.SequenceNode {
		return []byte(node.Value), false, nil
	}
	value, err := yamlfile.Value(r.path, node)
	if err == nil {
		data, err = json.Marshal(value)
	}
	return data, true, err
}

func listHeaders(headers map[string][]string) (list []inbound.Header) {
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		for _, value := range headers[name] {
			list = append(list, inbound.Header{Name: strings.ToLower(name), Value: value})
		}
	}
	return list
}

// follow plays the backend's part, and returns what the client gets.
func (r *runner) follow(ctx context.Context, b *backend, v *pep.Verdict) (status int, body []byte, err error) {
	f := v.Followup
	switch {
	case !v.Allowed:
		return v.Status, []byte(v.Body), nil
	case b == nil && f != nil && f.Writes():
		return 0, nil, errors.New("what this request writes depends on the answer; give it, as in backend: {status: 201, body: {id: 7}}")
	case b == nil:
		return http.StatusOK, nil, nil
	case b.Lost && (b.Status != 0 || b.Headers != nil || !b.Body.IsZero()):
		return 0, nil, errors.New("an answer that is lost has no status, headers or body")
	case b.Lost:
		if f != nil {
			f.Lost(ctx, errors.New("the scenario says so"))
		}
		return http.StatusBadGateway, nil, nil
	}
	answer := &inbound.Answer{Origin: inbound.FromBackend, Status: cmp.Or(b.Status, http.StatusOK), Headers: listHeaders(b.Headers)}
	if answer.Status < http.StatusOK || answer.Status > maxStatus {
		return 0, nil, fmt.Errorf("%d is not the status of an answer", answer.Status)
	}
	if answer.Body, _, err = r.bodyOf(&b.Body); err != nil || f == nil {
		return answer.Status, answer.Body, err
	}
	switch edit := f.Answered(ctx, answer); {
	case edit.Instead != nil:
		return edit.Instead.Status, []byte(edit.Instead.Body), nil
	case edit.Body != nil:
		return answer.Status, edit.Body, nil
	}
	return answer.Status, answer.Body, nil
}

// checkAnswer compares the body that the client got, and whether the request is unsettled.
func (r *runner) checkAnswer(s *step, id string, body []byte) error {
	view, err := r.graph.System().View()
	if err != nil {
		return err
	}
	if unsettled := view.Unsettled(id) != nil; unsettled && !s.Unsettled {
		return fmt.Errorf("%s: the request is left unsettled%s", s.Request, r.complaints.last())
	} else if !unsettled && s.Unsettled {
		return fmt.Errorf("%s: expected it to be left unsettled", s.Request)
	}
	if s.Sees.IsZero() {
		return nil
	}
	want, _, err := r.bodyOf(&s.Sees)
	if err == nil && canonical(want) != canonical(body) {
		err = fmt.Errorf("%s: expected the client to see %s, got %s", s.Request, want, body)
	}
	return err
}

// canonical gives one spelling to JSON that differs only in spaces and in the order of keys.
func canonical(text []byte) string {
	var value any
	decoder := json.NewDecoder(strings.NewReader(string(text)))
	decoder.UseNumber()
	if json.Valid(text) && decoder.Decode(&value) == nil {
		text, _ = json.Marshal(value) // it has just been decoded
	}
	return string(text)
}

// complaints keep what the enforcer logs during one step, to explain its failure.
type complaints struct{ strings.Builder }

func (c *complaints) last() string {
	lines := strings.Split(strings.TrimSpace(c.String()), "\n")
	var line struct{ Msg, Error string }
	if json.Unmarshal([]byte(lines[len(lines)-1]), &line) != nil {
		return ""
	}
	return strings.TrimSuffix(": "+line.Msg+": "+line.Error, ": ")
}
