// Package route maps a request to the object and the action to decide on. It decides nothing.
package route

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

// maxRoutes is several times the size of the largest public APIs.
const maxRoutes = 10_000

type route struct {
	pattern        pattern
	object, action template
	where          []restriction
	public         bool
	encodedSlash   bool
}

// A restriction is one entry of where.
type restriction struct {
	variable
	allowed *regexp.Regexp
}

func (r *route) takesRest() bool { return r.pattern.parts[len(r.pattern.parts)-1].rest }

// A Table maps requests to objects and actions. It never changes.
type Table struct {
	router router
	// Actions are those that the routes spell out.
	Actions []string
}

// Compile checks the routes section.
func Compile(specs []settings.Route, model *schema.Model, problems *problem.List) *Table {
	routes := &Table{router: router{trees: map[treeKey]*tree{}}}
	if len(specs) > maxRoutes {
		problems.Addf("routes", "there are %d routes; the limit is %d", len(specs), maxRoutes)
		return routes
	}
	mux := http.NewServeMux()
	for i, spec := range specs {
		field := fmt.Sprintf("routes[%d]", i)
		parsed, err := checkPattern(mux, spec.Match)
		if err != nil {
			problems.Add(field+".match", err)
			continue
		}
		r := &route{pattern: parsed, public: spec.Public, encodedSlash: spec.EncodedSlash}
		r.compileWhere(field+".where", spec.Where, problems)
		if !spec.Public {
			r.compileTemplates(field, spec, model, problems)
		} else if spec.Object != "" || spec.Action != "" {
			problems.Addf(field, "a public route makes no decision, so it takes no object or action")
		}
		if len(r.action.variables) == 0 && !spec.Public {
			routes.Actions = append(routes.Actions, spec.Action)
		}
		routes.router.add(r)
	}
	return routes
}

var registeredAt = regexp.MustCompile(` \(registered at [^)]*\)`)

// checkPattern leaves syntax and conflicts to ServeMux itself, which reports them by panicking.
func checkPattern(mux *http.ServeMux, text string) (p pattern, err error) {
	if !strings.Contains(text, "/") {
		return p, errors.New(`match needs a pattern with a path, such as "GET /files/{id}"`)
	}
	p = parsePattern(text)
	host := inbound.CanonicalHost(p.host)
	switch {
	case p.method != strings.ToUpper(p.method):
		return p, fmt.Errorf("write the method %q in capitals", p.method)
	case strings.Contains(text, "//") || strings.Contains(text, "?"):
		return p, errors.New(`a pattern is [METHOD ][HOST]/path, with no scheme, "//" or query`)
	case p.host != "" && (inbound.CheckHost(host) != nil || len(host) < len(strings.Trim(p.host, "[]."))):
		return p, fmt.Errorf("%q is not a host name; write it without a port or wildcard, as a route matches on any port", p.host)
	}
	defer func() {
		if cause := recover(); cause != nil {
			message := registeredAt.ReplaceAllString(fmt.Sprint(cause), "")
			err = errors.New(strings.Join(strings.Fields(message), " "))
		}
	}()
	mux.Handle(strings.TrimSpace(p.method+" "+host+text[strings.IndexByte(text, '/'):]), http.NotFoundHandler())
	return p, nil
}

func (r *route) compileWhere(field string, where map[string]string, problems *problem.List) {
	for _, name := range slices.Sorted(maps.Keys(where)) {
		v, err := parseVariable(name, r.pattern)
		problems.Add(field+"."+name, err)
		if r.public && v.source == fromClaim {
			problems.Addf(field+"."+name, "a public route reads no token, so it has no claims")
		}
		// Alone first, so that an unbalanced expression cannot break out of the anchors.
		if _, err := regexp.Compile(where[name]); err != nil {
			problems.Add(field+"."+name, err)
			continue
		}
		allowed, err := regexp.Compile(`\A(?:` + where[name] + `)\z`)
		problems.Add(field+"."+name, err)
		r.where = append(r.where, restriction{v, allowed})
	}
}

func (r *route) compileTemplates(field string, spec settings.Route, model *schema.Model, problems *problem.List) {
	if spec.Object == "" || spec.Action == "" {
		problems.Addf(field, "the route needs an object and an action, or public: true")
		return
	}
	var err error
	if r.object, err = parseTemplate(spec.Object, r.pattern); err == nil {
		if !strings.Contains(r.object.literals[0], ":") {
			err = fmt.Errorf("%q must start with a type, written out, and a colon, as in file:{id}", spec.Object)
		} else {
			err = model.CheckEntity(r.object.sample())
		}
	}
	problems.Add(field+".object", err)
	if r.action, err = parseTemplate(spec.Action, r.pattern); err == nil {
		err = schema.CheckAction(r.action.sample())
	}
	problems.Add(field+".action", err)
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

// Target returns the request's target, parsed.
func (m *Match) Target() inbound.Target { return m.target }

// Resolve checks the route's where, and returns what to decide on: nothing for a public route.
func (m *Match) Resolve(claims map[string]any) (object, action string, err error) {
	m.claims = claims
	if err := m.restrict(m.route); err != nil || m.route.public {
		return "", "", err
	}
	return m.objectAndAction(m.route)
}
