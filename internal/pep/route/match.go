package route

import (
	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
)

var errEncodedSlash = inbound.Refuse("the path holds an encoded slash")

// A Match is a request with its route.
type Match struct {
	endpoint     *endpoint
	route        *route // nil until it is chosen
	housekeeping bool
	values
}

// Match reports whether any route may take the request. If the match is not Chosen yet, the caller goes on with Choose.
func (rs *Table) Match(r *inbound.Request) (m Match, found bool, err error) {
	m.request = r
	m.endpoint, m.target, err = rs.find(r)
	if m.endpoint == nil {
		return m, false, err
	}
	m.protocol = m.endpoint.protocol
	m.call = m.protocol.Start()
	if m.endpoint.needsCredential {
		r.MaxBody = m.endpoint.maxBody
		return m, true, nil
	}
	found, err = m.Choose(identity.Identity{})
	return m, found, err
}

// find returns a nil endpoint if no pattern matches.
func (rs *Table) find(r *inbound.Request) (*endpoint, inbound.Target, error) {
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
	if rs.router.isAmbiguous(host, r.Method, t.Segments) {
		return nil, t, inbound.Refuse("the path fits two patterns, of which neither is more specific")
	}
	found := rs.router.match(host, r.Method, t.Segments)
	found = rs.govern(found, host, t.Segments)
	if t.EncodedSlash && (found == nil || !found.encodedSlash) {
		return nil, t, errEncodedSlash
	}
	if found != nil && found.pattern.mixed {
		if err := found.pattern.checkMixed(t); err != nil {
			return nil, t, err
		}
	}
	return found, t, nil
}

// Chosen reports whether the route is known. It is not if select goes by the body or a claim.
func (m *Match) Chosen() bool { return m.route != nil }

// MostNeeded returns the most that any route of the pattern can need of the answer.
func (m *Match) MostNeeded(monitor bool) inbound.Need {
	if monitor {
		return m.endpoint.monitorNeed
	}
	return m.endpoint.need
}

// Choose reports whether the request fits one of the pattern's routes.
func (m *Match) Choose(who identity.Identity) (bool, error) {
	m.who = who
	admission, err := m.call.Admit(m.request)
	if err != nil {
		return false, err
	}
	chosen, err := m.choose(m.endpoint)
	if err == nil && admission == protocol.NeedsNothing && (chosen == nil || !chosen.selectsBy(fromBody)) {
		m.housekeeping = true
		return false, nil
	}
	if chosen == nil {
		return false, err
	}
	if m.target.EncodedSlash && !chosen.encodedSlash {
		return false, errEncodedSlash
	}
	m.route = chosen
	m.request.MaxBody = chosen.maxBody
	return true, nil
}

// IsHousekeeping reports that Choose found no route because the protocol lets the request through with a credential alone.
func (m *Match) IsHousekeeping() bool { return m.housekeeping }

// Protocol returns that of the pattern. It is nil if no pattern matches.
func (m *Match) Protocol() protocol.Protocol { return m.protocol }

// Call returns what the request goes through. It is nil if no pattern matches.
func (m *Match) Call() protocol.Call { return m.call }

// Public reports that the route makes no decision. One that is still to be chosen is never public.
func (m *Match) Public() bool { return m.route != nil && m.route.public }

// Hides reports that a refusal is to look like a missing object.
func (m *Match) Hides() bool { return m.route.hide }

// Target returns the request's target, parsed.
func (m *Match) Target() inbound.Target { return m.target }

// Resolve checks the request against the route, and returns what to decide on: nothing for a public route.
func (m *Match) Resolve(who identity.Identity) (Question, error) {
	m.who = who
	if err := m.checkAccepted(&m.route.accept); err != nil {
		return Question{}, err
	}
	if err := m.checkAliases(m.route.aliases); err != nil {
		return Question{}, err
	}
	if err := m.restrict(m.route.where); err != nil || m.route.public {
		return Question{}, err
	}
	return m.question(m.route)
}
