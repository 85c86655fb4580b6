// Package httpfront holds the two front ends that speak plain HTTP: the
// authorization endpoint for a proxy, and the sidecar's own reverse proxy.
package httpfront

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/pep"
)

// maxBodyBytes is as much of a body as a decision can read. The proxy passes on any length.
const maxBodyBytes = 1 << 20

// envelope implements pep.Envelope for a request that came over HTTP.
type envelope struct {
	request *http.Request
	writer  http.ResponseWriter
	// deadline ends the wait for a body that a client sends slowly.
	deadline time.Time

	read  bool
	body  []byte
	whole bool
}

func (e *envelope) Header(name string) (value string, count int) {
	values := e.request.Header.Values(name)
	if len(values) == 0 {
		return "", 0
	}
	return values[0], len(values)
}

func (e *envelope) Headers() map[string]string {
	all := make(map[string]string, len(e.request.Header))
	for name, values := range e.request.Header {
		all[strings.ToLower(name)] = strings.Join(values, ",")
	}
	return all
}

// Body puts back what it reads.
func (e *envelope) Body() (data []byte, whole bool) {
	if e.read {
		return e.body, e.whole
	}
	control, rest := http.NewResponseController(e.writer), e.request.Body
	_ = control.SetReadDeadline(e.deadline) // every server of ours supports deadlines
	data, err := io.ReadAll(io.LimitReader(rest, maxBodyBytes+1))
	_ = control.SetReadDeadline(time.Time{})
	e.request.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(data), rest), rest}

	partial, _ := e.Header("x-envoy-auth-partial-body")
	e.read, e.body, e.whole = true, data[:min(len(data), maxBodyBytes)], err == nil && len(data) <= maxBodyBytes && partial != "true"
	return e.body, e.whole
}

func (e *envelope) VerifiedClaims(string) map[string]any { return nil }
func (e *envelope) Attributes() map[string]any           { return nil }

func newEnvelope(w http.ResponseWriter, r *http.Request, enforcer *pep.Enforcer) *envelope {
	return &envelope{request: r, writer: w, deadline: time.Now().Add(enforcer.State().Timeout)}
}

func replaceHeaders(header http.Header, with []pep.Header) {
	for _, h := range with {
		header.Del(h.Name)
	}
	for _, h := range with {
		header.Add(h.Name, h.Value)
	}
}

func writeDenial(w http.ResponseWriter, v pep.Verdict) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8") // unless the verdict says otherwise
	replaceHeaders(w.Header(), v.Headers)
	w.WriteHeader(v.Status)
	_, _ = io.WriteString(w, v.Body) // a client that has gone needs no answer
}
