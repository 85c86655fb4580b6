package config

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
)

// requirePaths gives the policy the paths of the routes' require, and reports whether they are valid.
func (l *loader) requirePaths() bool {
	paths := route.RequiredPaths(l.file.Routes)
	if len(paths) == 0 {
		return true
	}
	policy, err := l.Policy.WithPaths(paths)
	if l.problems.Add("routes", err); err == nil {
		l.Policy = policy
	}
	return err == nil
}

// compileRoutes compiles all that stands between a request and its verdict, but for the subject.
func (l *loader) compileRoutes(model *schema.Model, state *pep.State) {
	f := l.file
	state.Routes = route.Compile(f.Routes, model, &l.problems)
	l.warnOfUnseenAnswers()
	state.Denials = pep.CompileDenials(f.Denials, &l.problems)
	if page, _, _ := strings.Cut(f.Denials.LoginURL, "?"); strings.HasPrefix(page, "/") {
		if match, found, _ := state.Routes.Match(&inbound.Request{Method: http.MethodGet, Host: "localhost", Target: page}); found && !match.Public() {
			l.warnings.Addf("denials.login_url", "the route for %s is not public, so a browser that is sent there may be sent there again", page)
		}
	}
}

func (l *loader) compileTrust(state *pep.State) {
	state.Trusted = map[observe.FrontEnd]inbound.Networks{}
	compile := func(frontEnd observe.FrontEnd, section string, texts []string) {
		for i, text := range texts {
			field := fmt.Sprintf("%s.trusted_proxies[%d]", section, i)
			network, err := inbound.ParseNetwork(text)
			if l.problems.Add(field, err); network.Bits() == 0 {
				l.warnings.Addf(field, "%s trusts every address, so any client can forge forwarding headers, and {client.address} is always missing", text)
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

// LoadRoutes is Load with the scope Decisions, and also compiles the routes, for scenarios. Of the
// subject sources it keeps those that need no key or certificate, and it enforces whatever the mode.
// Its signature holds an internal type, so it is outside the compatibility promise.
func LoadRoutes(path string) (*Config, *pep.State, error) {
	l := newLoader(path, Decisions, nil)
	l.readOnly(slices.Concat(decisionSections, []string{"routes", "denials"}))
	outside := l.decoder.Ignore
	l.decoder.Ignore = func(field string) bool { return outside(field) && !keylessSource.MatchString(field) }
	cfg, err := l.decodeThen(func() {
		if l.compile(); len(l.problems) > 0 {
			return
		}
		model, state := l.model, l.parts.State
		keyless := slices.DeleteFunc(l.file.Subject, func(s settings.SubjectSource) bool { return s.JWT != nil || s.EnvoyJWT != nil || s.Peer != nil })
		state.Subjects = identity.Compile(keyless, model, nil, &l.problems, &l.warnings)
		l.compileRoutes(model, state)
	})
	return cfg, l.parts.State, err
}

var keylessSource = regexp.MustCompile(`^subject\[\d+\]\.(header|anonymous)\b`)
