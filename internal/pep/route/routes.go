// Package route maps a request to the object and the action to decide on. It decides nothing.
package route

import (
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

// maxRoutes is several times the size of the largest public APIs.
const maxRoutes = 10_000

type route struct {
	index   int    // in the routes section
	text    string // the pattern as written
	pattern pattern
	where   []*restriction

	check
	also    []check
	require []requirement
	params  []param

	answering Answering

	public, hide, fresh, encodedSlash bool
}

func (r *route) takesRest() bool { return r.pattern.parts[len(r.pattern.parts)-1].rest }

// A Table maps requests to objects and actions. It never changes.
type Table struct {
	router router
	// Actions are those that the routes spell out.
	Actions []string
}

// Compile checks the routes section.
func Compile(specs []settings.Route, _ *settings.Accept, model *schema.Model, problems *problem.List) *Table {
	routes := &Table{router: router{trees: map[treeKey]*tree{}}}
	if len(specs) > maxRoutes {
		problems.Addf("routes", "there are %d routes; the limit is %d", len(specs), maxRoutes)
		return routes
	}
	for i, spec := range specs {
		field := fmt.Sprintf("routes[%d]", i)
		r := &route{index: i, text: strings.Join(spec.Match, ""), public: spec.Public, hide: spec.Hide, fresh: spec.Fresh, encodedSlash: spec.EncodedSlash}
		var err error
		if r.pattern, err = parsePattern(strings.Join(spec.Match, "")); err == nil {
			err = routes.router.conflict(r)
		}
		if err != nil {
			problems.Add(field+".match", err)
			continue
		}
		scope := r.compileWhere(field, &spec, problems)
		if !spec.Public {
			compiler{r, scope, model, problems}.compileQuestion(field, &spec)
		} else if spec.Object != "" || spec.Action != "" || len(spec.Also)+len(spec.Require)+len(spec.Context) > 0 || spec.Hide || spec.Fresh {
			problems.Addf(field, "a public route makes no decision, so it takes no object or action, and no also, require, context, fresh or hide")
		}
		if spec.Public && spec.HasAnswerKeys() {
			problems.Addf(field, "a public route has no subject and no object, so it takes no on_success, withdraw_on, filter or answer")
		}
		checks := spec.Checks()
		for _, later := range spec.LaterChecks() {
			checks = append(checks, later)
		}
		for _, c := range checks {
			if !strings.Contains(c.Action, "{") {
				routes.Actions = append(routes.Actions, c.Action)
			}
		}
		routes.router.add(r)
	}
	return routes
}

// find returns a nil route if none matches.
func (rs *Table) find(r *inbound.Request) (*route, inbound.Target, error) {
	if err := r.CheckMethod(); err != nil {
		return nil, inbound.Target{}, err
	}
	t, err := inbound.ParseTarget(r.Target)
	if err != nil {
		return nil, t, err
	}
	var host string
	if rs.router.hasHosts {
		host = inbound.CanonicalHost(r.Host)
		if err := inbound.CheckHost(host); err != nil {
			return nil, t, err
		}
	}
	found := rs.router.match(host, r.Method, t.Segments)
	if t.EncodedSlash && (found == nil || !found.encodedSlash) {
		return nil, t, inbound.Refuse("the path holds an encoded slash")
	}
	if found != nil && found.pattern.mixed {
		if err := found.pattern.checkMixed(t); err != nil {
			return nil, t, err
		}
	}
	return found, t, nil
}

// A Match is a request with its route.
type Match struct {
	route *route
	values
}

// Match reports whether any route takes the request.
func (rs *Table) Match(r *inbound.Request) (m Match, found bool, err error) {
	m.request = r
	m.route, m.target, err = rs.find(r)
	return m, m.route != nil, err
}

// Public reports that the route makes no decision.
func (m *Match) Public() bool { return m.route.public }

// Hides reports that a refusal is to look like a missing object.
func (m *Match) Hides() bool { return m.route.hide }

// Target returns the request's target, parsed.
func (m *Match) Target() inbound.Target { return m.target }

// Resolve checks the route's where, and returns what to decide on: nothing for a public route.
func (m *Match) Resolve(who identity.Identity) (Question, error) {
	m.who = who
	if err := m.restrict(m.route); err != nil || m.route.public {
		return Question{}, err
	}
	return m.question(m.route)
}
