// Package route maps a request to the objects and the actions to decide on. It decides nothing.
//
// Every key that names a value compiles to a variable, through a scope that notes it. So all that a route
// reads is known when it loads, and accept can refuse the rest of a request.
package route

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/pep/protocol/grpcproto"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

// maxRoutes is several times the size of the largest public APIs. Each pattern of a route counts.
const maxRoutes = 10_000

// A route is an entry of the routes section, compiled for one of its patterns.
type route struct {
	index     int    // in the routes section
	text      string // the pattern as written
	pattern   pattern
	selectors []selector
	protocol  protocol.Protocol

	accept  acceptance
	aliases []*aliasSet
	where   []*restriction
	maxBody int // zero for the default

	// checks start with the route's own.
	checks  []checkEntry
	require []requirement
	params  []param
	repeats []*repeat // of all its entries

	answering Answering

	public, hide, fresh, encodedSlash bool
}

// A Table maps requests to objects and actions. It never changes.
type Table struct {
	router router
	// governed has an endpoint with no routes for each path that a protocol governs, and lists the endpoints that gave them.
	governed router
	// Actions are those that the routes spell out.
	Actions []string
	// Summaries has one for each route that compiled, in order.
	Summaries []Summary
}

// A compiler compiles the parts of one route.
type compiler struct {
	*route
	scope    scope
	model    *schema.Model
	problems *problem.List
}

// Shared has the sections of the top level that routes depend on.
type Shared struct {
	Accept      *settings.Accept
	Descriptors []string
}

// A builder adds routes to a table.
type builder struct {
	*Table
	accept      *settings.Accept
	descriptors *grpcproto.Descriptors
	model       *schema.Model
	problems    *problem.List
}

// Compile checks the routes section.
func Compile(specs []settings.Route, shared Shared, model *schema.Model, problems *problem.List) *Table {
	table := &Table{router: newRouter(), governed: newRouter()}
	patterns := 0
	for i := range specs {
		patterns += max(1, len(specs[i].Match))
	}
	if patterns > maxRoutes {
		problems.Addf("routes", "there are %d routes, counting each pattern of a route; the limit is %d", patterns, maxRoutes)
		return table
	}
	descriptors, err := grpcproto.Load(shared.Descriptors)
	if err != nil {
		problems.Add("descriptors", err)
		return table
	}
	checkAccept("accept", shared.Accept, problems)
	b := builder{Table: table, accept: shared.Accept, descriptors: descriptors, model: model, problems: problems}
	for i := range specs {
		b.add(i, &specs[i])
		table.noteActions(&specs[i])
	}
	table.addGoverned(problems)
	table.checkHosts(problems)
	for _, e := range table.router.endpoints {
		e.buildIndexes()
		for _, r := range e.routes {
			problems.Add(fieldOf(r.index), e.misfit(r))
		}
	}
	return table
}

func fieldOf(index int) string { return fmt.Sprintf("routes[%d]", index) }

// add compiles a route once for each pattern, since a variable may stand elsewhere in each.
func (b builder) add(index int, spec *settings.Route) {
	field, problems := fieldOf(index), b.problems
	if len(spec.Match) == 0 {
		problems.Add(field+".match", errNoPath)
	}
	checkAccept(field+".accept", spec.Accept, problems)
	for i, text := range spec.Match {
		pattern, err := parsePattern(text)
		if err != nil {
			problems.Add(spec.MatchField(field, i), err)
			return
		}
		r := &route{index: index, text: text, pattern: pattern}
		var found problem.List
		c := compiler{route: r, scope: newScope(pattern, spec), model: b.model, problems: &found}
		c.compileProtocol(field+".protocol", spec, b.descriptors)
		c.compileRoute(field, spec, b.accept)
		if i == 0 {
			b.Summaries = append(b.Summaries, c.summary(b.descriptors))
		}
		for _, p := range found {
			if i > 0 {
				p.Message = fmt.Sprintf("with the pattern %q, %s", text, p.Message)
			}
			*problems = append(*problems, p)
		}
		problems.Add(spec.MatchField(field, i), b.router.add(r))
		if len(found) > 0 {
			return // the other patterns would mostly repeat them
		}
	}
}

func (rs *Table) noteActions(spec *settings.Route) {
	checks := spec.Checks()
	for _, later := range spec.LaterChecks() {
		checks = append(checks, later)
	}
	for _, c := range checks {
		if !strings.Contains(c.Action, "{") {
			rs.Actions = append(rs.Actions, c.Action)
		}
	}
}

func (c compiler) compileRoute(field string, spec *settings.Route, accept *settings.Accept) {
	c.public, c.hide, c.fresh, c.encodedSlash = spec.Public, spec.Hide, spec.Fresh, spec.EncodedSlash
	if spec.Public {
		accept = nil // the top level's is for the other routes
	}
	c.accept = newAcceptance(c.protocol.Traits(), accept, spec.Accept)
	c.compileMaxBody(field+".max_body", spec.MaxBody)
	c.checkReservedNames(field+".match", spec)

	// Aliases come first, as they change what a name stands for. The groups of where are names too, but not for select.
	c.aliases = c.compileAliases(field+".aliases", spec)
	c.scope.aliases = c.aliases
	c.compileSelect(field+".select", spec.Select)
	c.compileWhere(field+".where", spec)
	if spec.Public {
		c.checkPublic(field, spec)
	} else {
		c.compileQuestion(field, spec)
	}

	// The rest follows from what the route reads.
	c.shareWhere()
	for _, set := range c.aliases {
		set.optional = len(set.members) > 0 && c.scope.reads.isOptional(set.members[0])
	}
	c.accept.addReads(*c.scope.reads, c.aliases)
	c.checkFields(field, spec)
}

func (c compiler) checkPublic(field string, spec *settings.Route) {
	decides := spec.Object != "" || spec.Action != "" || spec.Each != "" || len(spec.Also)+len(spec.Require)+len(spec.Context) > 0
	if decides || spec.Hide || spec.Fresh {
		c.problems.Addf(field, "a public route makes no decision, so it takes no object or action, "+
			"and no each, also, require, context, fresh or hide")
	}
	if spec.HasAnswerKeys() {
		c.problems.Addf(field, "a public route has no subject and no object, "+
			"so it takes no on_success, withdraw_on, filter, check_answer, narrow or answer")
	}
}

func (c compiler) checkReservedNames(field string, spec *settings.Route) {
	for _, p := range c.pattern.parts {
		hidesPermit := spec.HasAnswerKeys() && (p.name == subjectWord || p.name == objectWord)
		hidesItem := laterStages(spec)&atItem != 0 && p.name == itemWord
		if hidesPermit || hidesItem {
			c.problems.Addf(field, "{%s} has two meanings on this route; give the pattern's variable another name", p.name)
		}
	}
}

func (c compiler) compileMaxBody(field, text string) {
	if text == "" {
		return
	}
	digits, unit := text, 1
	for suffix, bytes := range map[string]int{"KiB": 1 << 10, "MiB": 1 << 20} {
		if number, found := strings.CutSuffix(text, suffix); found {
			digits, unit = strings.TrimSpace(number), bytes
		}
	}
	count, err := strconv.Atoi(digits)
	if err != nil || count < inbound.DefaultMaxBody/unit || count > inbound.HighestMaxBody/unit {
		c.problems.Addf(field, "max_body is from 1MiB to 64MiB, in whole MiB, KiB or bytes, as in 8MiB; it is not %.40q", text)
		return
	}
	c.maxBody = count * unit
}
