package config

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
)

// A reading is a route, and what it reads of a request.
type reading struct {
	*settings.Route
	route.Summary
	field string
}

// warnOfReads finds the routes that depend on what they cannot be given.
// These warnings need the compiled routes, which package lint cannot see.
func (l *loader) warnOfReads(table *route.Table) {
	var all []reading
	for _, summary := range table.Summaries {
		r := reading{&l.file.Routes[summary.Index], summary, fmt.Sprintf("routes[%d]", summary.Index)}
		l.warnOfImpossibleVariables(r)
		l.warnOfUncheckedValues(r)
		l.warnOfProtocol(r)
		l.warnOfUnseenValues(r)
		l.warnOfUnseenBody(r)
		all = append(all, r)
	}
	l.warnOfUnnoticedBodies(all)
	l.warnOfPlainUpstream(all)
	for _, e := range table.Eclipses() {
		spec := &l.file.Routes[e.Index]
		l.warnings.Warnf(warning.EclipsedPattern, spec.MatchField(fmt.Sprintf("routes[%d]", e.Index), slices.Index(spec.Match, e.Pattern)),
			"each %s that fits this pattern fits another too, and neither is more specific, "+
				"so it gets 400; make one of the two narrower", e.Method)
	}
}

var (
	// jsonPath finds the keys of a variable that is looked up in JSON.
	jsonPath = regexp.MustCompile(`^(?:body|response\.body|item|claim)([.\[].*)`)
	// arrayIndex finds the ways in which other tools name elements: .0, .-1, .*, .#, [0], [*] and [].
	arrayIndex = regexp.MustCompile(`\.(-?\d+|\*|#)(\.|$)|\[(-?\d+|\*|:)?\]`)
)

func (l *loader) warnOfImpossibleVariables(r reading) {
	hasTokens := slices.ContainsFunc(l.file.Subject, func(s settings.SubjectSource) bool { return s.JWT != nil || s.EnvoyJWT != nil })
	for _, name := range r.Reads {
		path := jsonPath.FindStringSubmatch(r.asWritten(name))
		reason := ""
		switch {
		case path == nil:
		case strings.HasPrefix(name, "claim.") && !hasTokens:
			reason = "no subject source reads a token"
		case strings.HasPrefix(name, "claim.") && arrayIndex.MatchString(path[1]):
			reason = "a path does not enter an array; for a list of roles or groups, use the source's relationships"
		case arrayIndex.MatchString(path[1]):
			reason = "a path does not enter an array; to take every element of a list, name the list with each, and write {item}"
		case slices.Contains(strings.Split(path[1], ".")[1:], ""):
			reason = "one of its keys is empty"
		}
		if reason != "" {
			l.warnings.Warnf(warning.ImpossibleVariable, r.field, "{%s} will have no value: %s", path[0], reason)
		}
	}
}

// asWritten turns a summary's body.runs[].id back into item.id.
func (r reading) asWritten(name string) string {
	lists := r.Lists()
	if r.Narrow != nil && r.Narrow.Into != "" {
		lists = append(lists, r.Narrow.Into)
	}
	for _, list := range lists {
		if rest, isElement := strings.CutPrefix(name, list+"[]"); isElement {
			return "item" + rest
		}
	}
	return name
}

// warnOfUncheckedValues finds the slips that make a closed route accept an id and not check it.
func (l *loader) warnOfUncheckedValues(r reading) {
	for _, u := range r.Unguarded {
		l.warnings.Warnf(warning.UnguardedValue, r.field,
			"{%s} is accepted and goes unchecked whenever {%s} is absent; write if_given: %[1]s", u.Value, u.IfGiven)
	}
	for _, name := range r.UncheckedAliases {
		l.warnings.Warnf(warning.UncheckedAlias, r.field+".aliases."+name,
			"nothing on this route uses {%s}, so it and its aliases are accepted unchecked; name the variable that the check reads", name)
	}
}

func (l *loader) warnOfUnseenValues(r reading) {
	// Released versions did not look at what context and the answer's keys read, and passed a strict check.
	mayHavePassed := len(r.Context) > 0 || r.HasAnswerKeys()
	if r.ReadsJSON && r.ReadsForm && !r.hasFormAlias() {
		const message = "this route reads its body both as JSON and as a form, so it always answers 400"
		l.warnings.Warn(warning.JSONAndForm, problem.Problem{Field: r.field, Message: message, Mild: mayHavePassed})
	}
	if dialect := l.dialect(); slices.Contains(r.Reads, "client.address") && (dialect == "nginx" || dialect == "envoy") {
		message := fmt.Sprintf("{client.address} is always missing on forward_auth with the dialect %s, "+
			"which may pass on a client's own X-Forwarded-For", dialect)
		l.warnings.Warn(warning.UnseenAddress, problem.Problem{Field: r.field, Message: message, Mild: mayHavePassed})
	}
}

// hasFormAlias reports whether the route may take a value from either kind of body.
func (r reading) hasFormAlias() bool {
	isOfForm := func(name string) bool { return strings.HasPrefix(name, "form.") }
	for name, aliases := range r.Aliases {
		if isOfForm(name) || slices.ContainsFunc(aliases, isOfForm) {
			return true
		}
	}
	return false
}

// dialect is empty if there is no forward_auth.
func (l *loader) dialect() string {
	if l.file.ForwardAuth == nil {
		return ""
	}
	return l.file.ForwardAuth.Dialect
}

// warnOfUnseenBody is for the proxies that cannot be set to pass a body on.
func (l *loader) warnOfUnseenBody(r reading) {
	if !slices.Contains([]string{"nginx", "ingress-nginx", "caddy"}, l.dialect()) {
		return
	}
	mayHaveBody := func(method string) bool { return !inbound.Bodiless(method) && method != http.MethodDelete }
	var what string
	switch {
	case r.ReadsJSON || r.ReadsForm:
		what = "reads the body"
	case r.ClosesBody && r.takes(mayHaveBody):
		what = "closes the body"
	default:
		return
	}
	usesNewerKeys := r.HasAccept || r.HasEach() || len(r.Select)+len(r.Aliases) > 0 || r.MaxBody != ""
	l.warnings.Warn(warning.UnseenBody, problem.Problem{
		Field: r.field, Mild: !usesNewerKeys,
		Message: fmt.Sprintf("this route %s, which %s never passes to forward_auth, so a request that may have one gets 400 there; "+
			"use proxy, Envoy or Traefik", what, l.dialect()),
	})
}

// takes reports whether any of the route's patterns has a wanted method, or has none and so takes all.
func (r reading) takes(wanted func(method string) bool) bool {
	return slices.ContainsFunc(r.Match, func(pattern string) bool {
		words := strings.Fields(pattern)
		return len(words) < 2 || wanted(words[0])
	})
}

// warnOfUnnoticedBodies warns once, as the cure is in the proxy. nginx says when a GET has a body.
func (l *loader) warnOfUnnoticedBodies(all []reading) {
	dialect := l.dialect()
	at := slices.IndexFunc(all, func(r reading) bool {
		// A new project closes its queries, and has the dialect envoy only so that curl can ask.
		closed := r.ClosesBody || r.ClosesQuery && dialect != "envoy"
		return closed && r.takes(inbound.Bodiless)
	})
	if at >= 0 && dialect != "" && dialect != "nginx" {
		l.warnings.Warnf(warning.UnnoticedBody, "forward_auth.dialect",
			"%s can keep back the body of a GET without saying that there is one, "+
				"and a closed route such as %s then lets it through; "+
				"if the service reads such a body, have the proxy pass it on or drop it",
			dialect, all[at].field)
	}
}
