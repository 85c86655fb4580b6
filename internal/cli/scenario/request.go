package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/settings"
)

// An httpStep states a whole HTTP request, and the status that it gets.
type httpStep struct {
	Request       string              `yaml:"request"` // METHOD TARGET
	As            string              `yaml:"as"`
	Claims        yaml.Node           `yaml:"claims"`
	Headers       map[string][]string `yaml:"headers"`
	Body          yaml.Node           `yaml:"body"`
	Form          map[string][]string `yaml:"form"`
	ClientAddress string              `yaml:"client_address"`
	Status        int                 `yaml:"status"`

	Sends     *sent     `yaml:"sends"`
	Backend   *backend  `yaml:"backend"`
	Sees      yaml.Node `yaml:"sees"`
	Unsettled bool      `yaml:"unsettled"`
}

// load reads the routes only if a step needs them, as they may need variables of the environment.
func (r *runner) load(path string) (cfg *config.Config, err error) {
	if !r.hasRequests() {
		return config.Load(path, config.Decisions)
	}
	cfg, err = config.LoadFor(path, settings.ForScenarios)
	if err != nil {
		return nil, err
	}
	r.state = cfg.Parts().State
	return cfg, nil
}

func (r *runner) hasRequests() bool {
	return slices.ContainsFunc(r.file.Steps, func(s step) bool { return s.Request != "" })
}

// request sends a step's request through the same enforcer as every front end does.
func (r *runner) request(ctx context.Context, s *step, checkPrincipals bool) error {
	request, w, err := r.httpRequest(s)
	if err != nil {
		return err
	}
	if r.enforcer == nil {
		log := slog.New(slog.NewJSONHandler(&r.complaints, nil))
		observer, err := observe.New(ctx, &settings.File{}, io.Discard, log)
		if err != nil {
			return err
		}
		r.enforcer = pep.NewEnforcer(r.engine, r.graph.System(), r.state, observer, log)
	}
	who, err := r.sender(s, request)
	if err != nil || len(r.problems) > 0 {
		return err
	}
	r.complaints.Reset()
	verdict, event := r.enforcer.Rehearse(ctx, request, who)
	got, err := r.follow(ctx, w, s.Backend, &verdict)
	if err != nil {
		return err
	}
	last := cmp.Or(got.decision, event)
	switch {
	case got.status != s.Status:
		return fmt.Errorf("%s: expected %d, got %d: %s%s", s.Request, s.Status, got.status, describe(last), r.complaints.last())
	case s.Outcome != "" && s.Outcome != last.Outcome.String():
		return fmt.Errorf("%s: expected the outcome %s, got %s", s.Request, s.Outcome, describe(last))
	case checkPrincipals && !slices.Equal(slices.Sorted(slices.Values(s.Principals)), slices.Sorted(slices.Values(last.Principals))):
		return fmt.Errorf("%s: expected the principals %v, got %v", s.Request, s.Principals, last.Principals)
	}
	if err := r.checkSent(s, w, request, &verdict); err != nil {
		return err
	}
	return r.checkAnswer(s, w, event.ID, got)
}

func (r *runner) httpRequest(s *step) (*inbound.Request, wire, error) {
	method, target, _ := strings.Cut(s.Request, " ")
	host, path, hasPath := strings.Cut(strings.TrimSpace(target), "/")
	if !hasPath || strings.HasSuffix(host, ":") {
		return nil, nil, errors.New("write the request as METHOD [HOST]/path, as in GET /docs/7?full=1")
	}
	if s.Status < http.StatusOK || s.Status > maxStatus {
		return nil, nil, errors.New("a request needs a status: that of the refusal or of the answer, or 200 if it is let through and no answer is given")
	}
	e := &envelope{from: inbound.ParseAddress(s.ClientAddress)}
	if s.ClientAddress != "" && !e.from.IsValid() {
		return nil, nil, fmt.Errorf("client_address %q is not an IP address", s.ClientAddress)
	}
	request := &inbound.Request{Method: method, Host: host, Target: "/" + path, Headers: listHeaders(s.Headers), Envelope: e, Reach: inbound.Follow, Context: map[string]string{}}
	unlessGiven := func(name, value string) string {
		if given, count := request.Header(name); count > 0 {
			return given
		}
		request.Headers = append(request.Headers, inbound.Header{Name: name, Value: value})
		return value
	}
	if host == "" {
		request.Host = unlessGiven("host", "localhost")
	}
	for key, value := range r.object(&s.Context) {
		request.Context[key] = fmt.Sprint(value)
	}
	stated, err := r.bodyOf(&s.Body)
	if err != nil {
		return nil, nil, err
	}
	w := r.wireFor(*request)
	body, contentType, err := w.request(stated)
	if err != nil {
		return nil, nil, err
	}
	e.body = body
	if contentType != "" {
		unlessGiven("content-type", contentType)
	}
	if s.Form != nil {
		if !s.Body.IsZero() {
			return nil, nil, errors.New("a request has a body or a form, not both")
		}
		e.body = []byte(url.Values(s.Form).Encode())
		unlessGiven("content-type", inbound.FormType)
	}
	unlessGiven("content-length", strconv.Itoa(len(e.body)))
	return request, w, nil
}

// sender is nil for a request that is left to the subject sources.
func (r *runner) sender(s *step, request *inbound.Request) (*identity.Identity, error) {
	who := &identity.Identity{Subject: s.As, Claims: r.object(&s.Claims), Relationships: r.relationships(s.Relationships, r.model.CheckEdge)}
	_, tokens := request.Header("authorization")
	switch {
	case s.As != "" && s.As == r.state.Subjects.AnonymousSubject():
		return nil, errors.New("no credential can name the anonymous subject; leave out as")
	case s.As != "":
		return who, r.model.CheckEntity(s.As)
	case who.Claims != nil || len(who.Relationships) > 0:
		return nil, errors.New("claims and relationships come with a credential, so they need as")
	case tokens > 0:
		return nil, errors.New("a scenario verifies no token; name its subject with as, and give its claims")
	}
	return nil, nil
}

// describe says how a request came to its outcome.
func describe(e *observe.Event) string {
	text := e.Outcome.String()
	object, action := e.Object, e.Action
	for _, c := range e.Checks {
		if c.Decision != nil && !e.Outcome.Passes() {
			object, action = c.Object, c.Action
		}
	}
	if object != "" {
		text += fmt.Sprintf(" for %s %s %s", e.Subject, action, object)
	}
	if e.DecidedBy != "" {
		text += ", by " + e.DecidedBy
	}
	if e.Err != nil {
		text += ": " + e.Err.Error()
	}
	return text
}

// stateInPlace compiles the routes that a scenario gives beside its own model and policy.
func (r *runner) stateInPlace(cfg *config.Config) *pep.State {
	file := settings.File{Routes: r.file.Routes, Descriptors: r.file.Descriptors}
	file.ResolvePaths(r.resolve)
	state := &pep.State{
		Subjects: &identity.Sources{},
		Routes:   route.Compile(r.file.Routes, route.Shared{Accept: r.file.Accept, Descriptors: file.Descriptors}, r.model, &r.problems),
		Denials:  pep.CompileDenials(r.file.Denials, r.file.Routes, &r.problems),
		Timeout:  settings.Defaults().DecisionTimeout,
	}
	policy, err := cfg.Policy.WithPaths(route.RequiredPaths(r.file.Routes))
	r.problems.Add("routes", err)
	if err == nil {
		cfg.Policy, state.Policy = policy, policy
	}
	return state
}

// envelope implements inbound.Envelope.
type envelope struct {
	body []byte
	from netip.Addr
}

func (e *envelope) Body() (data []byte, whole bool)               { return e.body, true }
func (e *envelope) RemoteAddress() netip.Addr                     { return e.from }
func (e *envelope) VerifiedClaims(string) (map[string]any, error) { return nil, nil }
func (e *envelope) Attributes() (map[string]any, error)           { return nil, nil }
