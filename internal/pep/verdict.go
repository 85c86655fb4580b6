package pep

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/pdp"
)

// The headers that tell the backend who was let in. Every allow sets or removes each.
const (
	SubjectHeader    = "x-rppm-subject"
	PrincipalsHeader = "x-rppm-principals"
	DecisionIDHeader = "x-rppm-decision-id"
)

var noStore = inbound.Header{Name: "cache-control", Value: "private, no-store"}

// A Verdict is what a front end has to do. The zero Verdict allows nothing.
type Verdict struct {
	Allowed bool
	// Headers replace the client's on the way to the backend or, in a denial, go to the client.
	Headers []inbound.Header

	Remove          []string         // from the request; only when allowed
	ResponseHeaders []inbound.Header // added to the backend's answer; only when allowed

	Rewrite  route.Rewrite // of the request; only when allowed
	Followup *Followup     // only when allowed, and the answer is needed

	// Status and Body are those of a denial, or of the reply on a route that the sidecar answers itself.
	Status int
	Body   string
	// GateStatus, if set, takes the place of Status for a proxy that would read a 200 as "let it through".
	GateStatus int
	// SignIn marks a redirect to the login page, which stands for a 401.
	SignIn bool

	denials Denials // the route's; only when allowed
}

// setHeaders puts headers in place of all that have their names.
func (v *Verdict) setHeaders(headers ...inbound.Header) {
	v.Headers = slices.DeleteFunc(v.Headers, func(h inbound.Header) bool { return hasHeader(headers, h.Name) })
	v.Headers = append(v.Headers, headers...)
}

// take puts a protocol's own answer in place of that of plain HTTP. It changes nothing if own is nil.
func (v *Verdict) take(own *protocol.Response) {
	if own != nil {
		v.Status, v.GateStatus, v.Body = own.Status, own.GateStatus, own.Body
		v.setHeaders(own.Headers...)
	}
}

// Failure is the verdict for a front end that cannot have a request decided.
func (e *Enforcer) Failure(status int) Verdict { return e.State().Denials.failure(status) }

// Failure is the verdict for a front end that cannot carry out this one, which allows.
func (v *Verdict) Failure(status int) Verdict { return v.denials.failure(status) }

func (d *Denials) failure(status int) Verdict {
	v := Verdict{Status: status}
	d.setBody(&v, "", "")
	v.setHeaders(d.headers...)
	return v
}

func (x *exchange) allow() Verdict {
	e := &x.event
	v := Verdict{Allowed: true, Headers: make([]inbound.Header, 0, 3+len(x.rego.headers)), denials: x.denials}
	if e.Outcome.Passes() {
		v.Headers = append(v.Headers, x.rego.headers...)
		v.Remove = x.rego.remove
		v.ResponseHeaders = x.rego.responseHeaders
	}
	for _, h := range [...]inbound.Header{
		{Name: SubjectHeader, Value: inbound.PercentEncode(e.Subject)},
		{Name: PrincipalsHeader, Value: strings.Join(e.Principals, ",")},
		{Name: DecisionIDHeader, Value: e.ID},
	} {
		if h.Value == "" {
			v.Remove = append(v.Remove, h.Name)
		} else {
			v.Headers = append(v.Headers, h)
		}
	}
	v.removeTwins(x.request)
	return v
}

func (x *exchange) refusal() Verdict {
	v := x.deny()
	v.setHeaders(x.denials.headers...)
	return v
}

// deny gives one answer for a denial, an unknown object and an unknown route, so that it tells nothing of the graph.
func (x *exchange) deny() Verdict {
	e := &x.event
	v := Verdict{Status: http.StatusForbidden, Headers: make([]inbound.Header, 0, 3)}
	v.setHeaders(inbound.Header{Name: DecisionIDHeader, Value: e.ID})
	regoStatus := cmp.Or(x.rego.status, http.StatusForbidden)
	var detail string
	switch {
	case e.Outcome == observe.BadRequest:
		v.Status = http.StatusBadRequest
		_, detail, _ = strings.Cut(e.Err.Error(), inbound.ErrRefused.Error()+": ")
	case e.Outcome == observe.Outcome(pdp.Indeterminate):
		v.Status = http.StatusServiceUnavailable
	case e.Outcome == observe.Unauthenticated || x.anonymous:
		x.challenge(&v)
	case e.DecidedBy == pdp.ByPostCheck && (!x.hide || regoStatus != http.StatusForbidden):
		v.Status = regoStatus
		v.Headers = append(v.Headers, x.rego.headers...)
		if x.rego.body != nil {
			v.Body = *x.rego.body
			x.denials.refuseInProtocol(&v, e.ID, v.Body)
			return v
		}
	case x.hide:
		v.Status = http.StatusNotFound
	}
	x.denials.setBody(&v, e.ID, detail)
	return v
}

// challenge asks for a credential.
func (x *exchange) challenge(v *Verdict) {
	challenge := "Bearer"
	if errors.Is(x.event.Err, identity.ErrBadCredential) {
		challenge += ` error="invalid_token"`
	} else if page := x.denials.signIn(x.request); page != "" {
		v.Status = http.StatusFound
		v.SignIn = true
		v.setHeaders(inbound.Header{Name: "location", Value: page}, inbound.Header{Name: "cache-control", Value: "no-store"})
		return
	}
	v.Status = http.StatusUnauthorized
	v.setHeaders(inbound.Header{Name: "www-authenticate", Value: x.denials.metadata.addTo(challenge)})
}
