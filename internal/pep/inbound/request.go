// Package inbound is a client's HTTP request, as some front end was told of it.
//
// Its rule for parsing is to refuse whatever a backend might read differently.
package inbound

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
)

// ErrRefused marks a request that is malformed or ambiguous. The client is told
// the rest of the message, so that speaks only of the request.
var ErrRefused = errors.New("refused")

// Refuse returns an ErrRefused.
func Refuse(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrRefused, fmt.Sprintf(format, args...))
}

// A Request is an HTTP request as some front end was told of it.
type Request struct {
	Method, Host string
	// Target is the path and query, not decoded.
	Target string
	// Headers has an entry for each occurrence that the front end can tell apart.
	Headers []Header
	Envelope

	Peer    string            // the name in the client's verified certificate
	Context map[string]string // Envoy's context extensions
	// TraceParent, if set, is a nearer parent than the request's own header names.
	TraceParent string
	// LossyHead and LossyBody say that "!" may stand for bytes that were not UTF-8.
	LossyHead, LossyBody bool
	// BodyDoubt says how far Body can be trusted that there is none.
	BodyDoubt BodyDoubt
	// Fault, if set, is why the front end could not tell what the request is.
	Fault error
	// Unalterable says that the front end cannot have the client's headers removed.
	Unalterable bool
	// Trusted is set by the enforcer, from the configuration in force.
	Trusted Networks

	// Reach is what the front end can do about the answer. ReachLimit, if set, says why it cannot do more.
	Reach      Reach
	ReachLimit string
	// Need is the most that the route can need of the answer. The enforcer sets it before it reads the request's body.
	Need Need

	// MaxBody is the route's max_body, or zero. The enforcer sets it before it reads the body.
	MaxBody int

	// Claim pays for the body, if that is read. The front end releases it.
	Claim Claim
}

// A Header has its name in lower case.
type Header struct{ Name, Value string }

// An Envelope gives the parts of a request that cost something to get, when they are needed.
type Envelope interface {
	// Body returns as much of the body as the front end has.
	Body() (data []byte, whole bool)
	// VerifiedClaims are those that the proxy verified and filed under key, or nil.
	VerifiedClaims(key string) (map[string]any, error)
	// Attributes are Envoy's, as protobuf's JSON would hold them, or nil.
	Attributes() (map[string]any, error)
	// RemoteAddress is where the request came to the proxy from. It is not valid if that is unknown.
	RemoteAddress() netip.Addr
}

// Header returns the first value of a header, by its name in lower case, and a count: 0, 1, or more for a repeat.
// CGI and its heirs read x_user as x-user, so such a twin counts as a repeat and never as the value.
func (r *Request) Header(name string) (value string, count int) {
	for _, h := range r.Headers {
		switch {
		case len(h.Name) != len(name):
		case h.Name == name && count == 0:
			value, count = h.Value, 1
		case h.Name == name || Twins(h.Name, name):
			count += 2
		}
	}
	return value, count
}

// Twins reports whether two names in lower case differ, but only in punctuation.
// PHP reads a dot as it reads a dash, and some CGI servers any punctuation.
func Twins(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	isWord := func(c byte) bool { return 'a' <= c && c <= 'z' || '0' <= c && c <= '9' }
	for i := range len(a) {
		if a[i] != b[i] && (isWord(a[i]) || isWord(b[i])) {
			return false
		}
	}
	return a != b
}

// JoinedHeaders is the form in which Envoy gives them by default.
func (r *Request) JoinedHeaders() map[string]any {
	all := make(map[string]any, len(r.Headers))
	for _, h := range r.Headers {
		if earlier, found := all[h.Name].(string); found {
			h.Value = earlier + "," + h.Value
		}
		all[h.Name] = h.Value
	}
	return all
}

// PeerName implements identity.Credentials.
func (r *Request) PeerName() string { return r.Peer }

// Only returns a header that a decision uses. A comma counts as a repeat, since proxies join repeats so.
func (r *Request) Only(name string) (value string, present bool, err error) {
	value, count := r.Header(name)
	if count > 1 || strings.IndexByte(value, ',') >= 0 {
		return "", false, Refuse("header %s is repeated, or holds a comma", name)
	}
	return value, count == 1, CheckLoss(r.LossyHead, value)
}

// CheckLoss refuses text in which a proxy may have replaced bytes.
func CheckLoss(lossy bool, text string) error {
	if lossy && strings.IndexByte(text, '!') >= 0 {
		return Refuse(`the proxy writes "!" for bytes that are not UTF-8, so a value that holds one is ambiguous`)
	}
	return nil
}

var methodOverrides = [...]string{"x-http-method-override", "x-http-method", "x-method-override"}

// CheckMethod refuses a method that a backend might take for another.
func (r *Request) CheckMethod() error {
	// Some backends fold the case of a method, and would serve "delete" where we saw no DELETE.
	if r.Method == "" || strings.ContainsFunc(r.Method, func(c rune) bool { return (c < 'A' || c > 'Z') && c != '-' && c != '_' }) {
		return Refuse("the method is missing, or is not in capitals")
	}
	for _, name := range methodOverrides {
		if _, count := r.Header(name); count > 0 {
			return Refuse("header %s could change the method", name)
		}
	}
	return nil
}

// PartialBodyHeader is how Envoy marks a body that it has buffered: "true" if it cut that short.
const PartialBodyHeader = "x-envoy-auth-partial-body"

// Bodiless reports whether a request may be taken to have no body when nothing says either way.
func Bodiless(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions
}
