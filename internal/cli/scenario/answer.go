package scenario

import (
	"bytes"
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

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

const maxStatus = 599

// anyID stands for the id of a decision in what a client sees.
const anyID = "{decision_id}"

// A backend states the answer to a step's request.
type backend struct {
	Status  int                 `yaml:"status"`
	Headers map[string][]string `yaml:"headers"`
	Body    yaml.Node           `yaml:"body"`
	Lost    bool                `yaml:"lost"`
	// GRPCStatus is a name, such as NOT_FOUND.
	GRPCStatus string `yaml:"grpc_status"`
}

// A sent states what the backend must get of a step's request.
type sent struct {
	Target string    `yaml:"target"`
	Body   yaml.Node `yaml:"body"`
}

// bodyOf takes text as it stands, and a mapping or a list as JSON.
func (r *runner) bodyOf(node *yaml.Node) (content, error) {
	if node.Kind != yaml.MappingNode && node.Kind != yaml.SequenceNode {
		return content{data: []byte(node.Value)}, nil
	}
	value, err := yamlfile.Value(r.path, node)
	if err != nil {
		return content{}, err
	}
	data, err := json.Marshal(value)
	return content{data: data, isJSON: true}, err
}

func listHeaders(headers map[string][]string) (list []inbound.Header) {
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		for _, value := range headers[name] {
			list = append(list, inbound.Header{Name: strings.ToLower(name), Value: value})
		}
	}
	return list
}

// A reply is what the client gets.
type reply struct {
	status   int
	body     []byte
	decision *observe.Event // that of check_answer, or nil
}

// ownReply gives a refusal the status of plain HTTP, also where its protocol sends it in a 200.
func ownReply(v pep.Verdict) reply {
	return reply{status: cmp.Or(v.GateStatus, v.Status), body: []byte(v.Body)}
}

// follow plays the backend's part.
func (r *runner) follow(ctx context.Context, w wire, b *backend, v *pep.Verdict) (reply, error) {
	f := v.Followup
	switch {
	case !v.Allowed:
		return ownReply(*v), nil
	case b == nil && f != nil && f.Writes():
		return reply{}, errors.New("what this request writes depends on the answer; give it, as in backend: {status: 201, body: {id: 7}}")
	case b == nil && f != nil && f.ChecksAnswer():
		return reply{}, errors.New("this route decides on the answer; give it, as in backend: {body: {id: 7}}")
	case b == nil:
		return reply{status: http.StatusOK}, nil
	case b.Lost && (b.Status != 0 || b.Headers != nil || !b.Body.IsZero() || b.GRPCStatus != ""):
		return reply{}, errors.New("an answer that is lost has no status, headers or body")
	case b.Lost:
		if f != nil {
			f.Lost(ctx, errors.New("the scenario says so"))
		}
		return ownReply(v.Failure(http.StatusBadGateway)), nil
	}
	answer, err := r.answerOf(w, b)
	if err != nil {
		return reply{}, err
	}
	got := reply{status: answer.Status, body: answer.Body}
	if f == nil {
		return got, nil
	}
	edit := f.Answered(ctx, answer)
	if edit.Instead != nil {
		got = ownReply(*edit.Instead)
	} else if edit.Body != nil {
		got.body = edit.Body
	}
	got.decision = edit.Decision
	return got, nil
}

func (r *runner) answerOf(w wire, b *backend) (*inbound.Answer, error) {
	status := cmp.Or(b.Status, http.StatusOK)
	if status < http.StatusOK || status > maxStatus {
		return nil, fmt.Errorf("%d is not the status of an answer", status)
	}
	body, err := r.bodyOf(&b.Body)
	if err != nil {
		return nil, err
	}
	answer := &inbound.Answer{Origin: inbound.FromBackend, Status: status, Headers: listHeaders(b.Headers)}
	return answer, w.answer(answer, body, b.GRPCStatus)
}

// checkSent compares the target and the body that the backend got.
func (r *runner) checkSent(s *step, w wire, request *inbound.Request, v *pep.Verdict) error {
	if s.Sends == nil {
		return nil
	}
	if !v.Allowed {
		return fmt.Errorf("%s: the backend is not asked, so nothing is sent", s.Request)
	}
	if target := cmp.Or(v.Rewrite.Target, request.Target); s.Sends.Target != "" && s.Sends.Target != target {
		return fmt.Errorf("%s: expected the backend to get %s, got %s", s.Request, s.Sends.Target, target)
	}
	if s.Sends.Body.IsZero() {
		return nil
	}
	body := v.Rewrite.Body
	if body == nil {
		body, _ = request.Body()
	}
	return r.compare(w, protocol.InRequest, &s.Sends.Body, body, s.Request+": expected the backend to get")
}

// checkAnswer compares the body that the client got, and whether the request is unsettled.
func (r *runner) checkAnswer(s *step, w wire, id string, got reply) error {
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
	// No scenario could know a decision's id.
	body := bytes.ReplaceAll(got.body, []byte(id), []byte(anyID))
	if got.decision != nil {
		body = bytes.ReplaceAll(body, []byte(got.decision.ID), []byte(anyID))
	}
	return r.compare(w, protocol.InAnswer, &s.Sees, body, s.Request+": expected the client to see")
}

// compare fails, in words that start with expectation, unless a body is the stated one.
func (r *runner) compare(w wire, side protocol.Side, node *yaml.Node, body []byte, expectation string) error {
	stated, err := r.bodyOf(node)
	if err != nil {
		return err
	}
	want, got, err := w.normalize(side, stated, body)
	if err == nil && canonical(want) != canonical(got) {
		err = fmt.Errorf("%s %s, got %s", expectation, want, got)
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
