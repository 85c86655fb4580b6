package config

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/text/warning"
)

// requirePaths gives the policy the paths of the routes' require, and reports whether they are valid.
func (l *loader) requirePaths() bool {
	paths := route.RequiredPaths(l.file.Routes)
	if len(paths) == 0 {
		return true
	}
	policy, err := l.Policy.WithPaths(paths)
	if err != nil {
		l.problems.Add("routes", err)
		return false
	}
	l.Policy = policy
	return true
}

// noteRouteFiles has the descriptors and the files of select watched, and counted in the digest.
func (l *loader) noteRouteFiles() {
	files := slices.Clone(l.file.Descriptors)
	for _, spec := range l.file.Routes {
		for _, choices := range spec.Select {
			for _, choice := range choices {
				files = append(files, choice.File)
			}
		}
	}
	slices.Sort(files)
	for _, file := range slices.Compact(files) {
		if file != "" {
			l.sources.note(file)
		}
	}
}

// compileRoutes compiles all that stands between a request and its verdict, but for the subject.
func (l *loader) compileRoutes() {
	f, state := l.file, l.parts.State
	state.Routes = route.Compile(f.Routes, route.Shared{Accept: f.Accept, Descriptors: f.Descriptors}, l.model, &l.problems)
	if l.scope == Everything {
		l.warnOfReads(state.Routes)
	}
	l.warnOfUnseenAnswers()
	l.warnOfUnsentBodies()
	state.Denials = pep.CompileDenials(f.Denials, f.Routes, &l.problems)
	if l.scope == Everything { // a scenario reads neither that section nor the issuers
		state.Denials.AddMetadata(f, &l.problems)
	}
	if page, _, _ := strings.Cut(f.Denials.LoginURL, "?"); strings.HasPrefix(page, "/") {
		match, found, _ := state.Routes.Match(&inbound.Request{Method: http.MethodGet, Host: "localhost", Target: page})
		if found && !match.Public() {
			l.warnings.Warnf(warning.PrivateLoginPage, "denials.login_url",
				"the route for %s is not public, so a browser that is sent there may be sent there again", page)
		}
	}
}

func (l *loader) compileTrust() {
	state := l.parts.State
	state.Trusted = map[observe.FrontEnd]inbound.Networks{}
	compile := func(frontEnd observe.FrontEnd, section string, texts []string) {
		for i, text := range texts {
			field := fmt.Sprintf("%s.trusted_proxies[%d]", section, i)
			network, err := inbound.ParseNetwork(text)
			l.problems.Add(field, err)
			if network.Bits() == 0 {
				l.warnings.Warnf(warning.TrustsEveryone, field,
					"%s trusts every address, so any client can forge forwarding headers, and {client.address} is always missing", text)
			}
			state.Trusted[frontEnd] = append(state.Trusted[frontEnd], network)
		}
	}
	compile(observe.ExtAuthz, "ext_authz", l.file.ExtAuthz.TrustedProxies)
	state.Trusted[observe.ExtProc] = state.Trusted[observe.ExtAuthz]
	if f := l.file.ForwardAuth; f != nil {
		compile(observe.ForwardAuth, "forward_auth", f.TrustedProxies)
	}
	if p := l.file.Proxy; p != nil {
		compile(observe.Proxy, "proxy", p.TrustedProxies)
	}
}
