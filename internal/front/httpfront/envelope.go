// Package httpfront holds the two front ends that speak plain HTTP: the
// authorization endpoint for a proxy, and the sidecar's own reverse proxy.
package httpfront

import (
	"bytes"
	"io"
	"net/http"
	"net/netip"
	"time"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
)

// drainTimeout is how long a denied client gets to finish sending, and so keep its connection.
const drainTimeout = 500 * time.Millisecond

// envelope implements inbound.Envelope for a request that came over HTTP.
type envelope struct {
	request *http.Request
	writer  http.ResponseWriter
	// deadline ends the wait for a body that a client sends slowly.
	deadline time.Time
	// remote is the address that the request came to the proxy from, if that is known.
	remote string

	// judged is the request that the envelope belongs to.
	judged *inbound.Request

	read  bool
	body  []byte
	whole bool
}

// Body puts back what it reads.
func (e *envelope) Body() (data []byte, whole bool) {
	if e.read {
		return e.body, e.whole
	}
	control := http.NewResponseController(e.writer)
	_ = control.SetReadDeadline(e.deadline) // every server of ours supports deadlines
	limit := e.judged.BodyLimit()
	data, err := e.judged.Claim.ReadAll(e.request.Body, limit)
	_ = control.SetReadDeadline(time.Time{})
	e.request.Body = readCloser{io.MultiReader(bytes.NewReader(data), e.request.Body), e.request.Body}

	e.read = true
	e.body = data[:min(len(data), limit)]
	e.whole = err == nil && e.request.Header.Get(inbound.PartialBodyHeader) != "true"
	return e.body, e.whole
}

// releaseBody gives the body's memory back to the budget, once no decision can want it.
func (e *envelope) releaseBody() {
	e.body = nil
	e.whole = false
	e.judged.Claim.Release()
}

func (e *envelope) VerifiedClaims(string) (map[string]any, error) { return nil, nil }
func (e *envelope) RemoteAddress() netip.Addr                     { return inbound.ParseAddress(e.remote) }
func (e *envelope) Attributes() (map[string]any, error)           { return nil, nil }

// newRequest takes r for the client's own request. The caller must release the envelope's body.
func newRequest(w http.ResponseWriter, r *http.Request, enforcer *pep.Enforcer) (*inbound.Request, *envelope) {
	e := &envelope{request: r, writer: w, remote: r.RemoteAddr, deadline: time.Now().Add(enforcer.State().Timeout)}
	request := &inbound.Request{Method: r.Method, Host: r.Host, Target: r.RequestURI, Envelope: e, Headers: listHeaders(r.Header)}
	request.Claim = enforcer.Bodies.NewClaim()
	e.judged = request
	return request, e
}

func replaceHeaders(header http.Header, with []inbound.Header) {
	for _, h := range with {
		header.Del(h.Name)
	}
	for _, h := range with {
		header.Add(h.Name, h.Value)
	}
}

func writeDenial(w http.ResponseWriter, r *http.Request, v pep.Verdict) {
	if r.ContentLength != 0 {
		// The server reads the rest of a body before it answers, and would wait for ever.
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(drainTimeout))
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8") // unless the verdict says otherwise
	replaceHeaders(w.Header(), v.Headers)
	w.WriteHeader(v.Status)
	_, _ = io.WriteString(w, v.Body) // a client that has gone needs no answer
}
