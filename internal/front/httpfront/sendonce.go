package httpfront

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// maxIdleUpstream replaces a default of two, which would make a busy proxy dial for most requests.
const maxIdleUpstream = 256

var errSentOnce = errors.New("the backend gave no answer, and the request must not be sent again")

// A singleSend keeps Go from sending a request twice, which could make two payments of one permit.
//
// Go has no setting for that. It tries a request with no body again in two loops: one in http.Transport,
// after a kept connection breaks, and one in its HTTP/2 code, after a stream is reset.
type singleSend struct {
	// connected says that the request has had a connection, so that the backend may have it.
	connected atomic.Bool
}

// guard ends the HTTP/2 loop, which reports each attempt's connection and then looks at the context before it writes.
func (s *singleSend) guard(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) {
		if again := s.connected.Swap(true); again {
			cancel(errSentOnce)
		}
	}}
	return httptrace.WithClientTrace(ctx, trace), func() { cancel(nil) }
}

// refuseSecondAttempt ends the other loop, which asks at the start of each attempt what proxy to use.
func refuseSecondAttempt(r *http.Request) (*url.URL, error) {
	if once := passageOf(r).once; once != nil && once.connected.Load() {
		return nil, errSentOnce
	}
	return nil, nil
}

// A transport sends requests to the backend.
type transport struct{ pooled, fresh *http.Transport }

func newTransport(isH2C bool) transport {
	pooled := http.DefaultTransport.(*http.Transport).Clone()
	pooled.Proxy = refuseSecondAttempt
	pooled.DisableCompression = true
	pooled.MaxIdleConns = maxIdleUpstream
	pooled.MaxIdleConnsPerHost = maxIdleUpstream
	if isH2C {
		pooled.Protocols = &http.Protocols{}
		pooled.Protocols.SetUnencryptedHTTP2(true)
	}
	fresh := pooled.Clone()
	fresh.DisableKeepAlives = true
	return transport{pooled, fresh}
}

// RoundTrip gives a new connection to a request that Go would try again, and that may not be.
// On a kept one, it would fail whenever the backend closed that just then.
func (t transport) RoundTrip(r *http.Request) (*http.Response, error) {
	if passageOf(r).once != nil && looksRepeatable(r) {
		return t.fresh.RoundTrip(r)
	}
	return t.pooled.RoundTrip(r)
}

func looksRepeatable(r *http.Request) bool {
	hasKey := r.Header["Idempotency-Key"] != nil || r.Header["X-Idempotency-Key"] != nil
	return r.Body == nil && (inbound.Bodiless(r.Method) || hasKey)
}
