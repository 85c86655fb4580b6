package httpfront

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
)

// afterHangUp is how long the proxy still waits for an answer that decides a write, once the client has gone.
const afterHangUp = 30 * time.Second

// A follower carries out a pep.Followup on the proxy.
type follower struct {
	*pep.Followup
	connected atomic.Bool // some connection to the backend was ready for the request
	answered  atomic.Bool
}

// watch returns the context of the call to the backend, and what to do when that call has ended.
func (f *follower) watch(client context.Context) (context.Context, func()) {
	if !f.Writes() {
		return client, func() {}
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(client))
	stop := context.AfterFunc(client, func() {
		if f.Unwatched(); f.answered.Load() {
			cancel()
		}
		select {
		case <-time.After(afterHangUp):
			cancel()
		case <-ctx.Done():
		}
	})
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { f.connected.Store(true) }}
	return httptrace.WithClientTrace(ctx, trace), func() {
		f.Lost(ctx, errors.New("the proxy gave up")) // only after a panic is this the first word on it
		stop()
		cancel()
	}
}

func (f *follower) failed(ctx context.Context, err error) {
	if f.connected.Load() {
		f.Lost(ctx, err)
	} else {
		f.NeverSent(ctx)
	}
}

// finalOnly drops interim answers, such as 103 Early Hints, whose headers no filter or wall has seen.
// The server still sends its own 100 Continue.
type finalOnly struct{ http.ResponseWriter }

func (w finalOnly) WriteHeader(status int) {
	if status >= http.StatusOK {
		w.ResponseWriter.WriteHeader(status)
	}
}

func (w finalOnly) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// A replacement is the error by which an answer gives way to the sidecar's own.
type replacement struct{ *pep.Verdict }

func (replacement) Error() string { return "the answer was replaced" }

func (f *follower) edit(response *http.Response) error {
	answer := &inbound.Answer{Status: response.StatusCode, Headers: listHeaders(response.Header)}
	if f.SightOf(answer.Status) != inbound.NoBody {
		answer.Body, answer.Cut = peek(response)
	}
	edit := f.Answered(response.Request.Context(), answer)
	if f.answered.Store(true); edit.Instead != nil {
		return replacement{edit.Instead}
	}
	for _, name := range edit.Remove {
		response.Header.Del(name)
	}
	if replaceHeaders(response.Header, edit.Set); edit.Body != nil {
		_ = response.Body.Close() // it has been read to its end
		response.Body, response.ContentLength, response.Trailer = io.NopCloser(bytes.NewReader(edit.Body)), int64(len(edit.Body)), nil
	}
	return nil
}

// peek puts back what it reads, and the error that ended it.
func peek(response *http.Response) (data []byte, cut bool) {
	rest := response.Body
	data, err := io.ReadAll(io.LimitReader(rest, pep.MaxAnswerBytes+1))
	var after io.Reader = rest
	if err != nil {
		after = failingReader{err}
	}
	response.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(data), after), rest}
	return data, err != nil || len(data) > pep.MaxAnswerBytes
}

type failingReader struct{ err error }

func (r failingReader) Read([]byte) (int, error) { return 0, r.err }

func listHeaders(header http.Header) []inbound.Header {
	list := make([]inbound.Header, 0, len(header))
	for name, values := range header {
		for _, value := range values {
			list = append(list, inbound.Header{Name: strings.ToLower(name), Value: value})
		}
	}
	return list
}

// onceOnly keeps Go from sending a request again whose answer decides a write.
// Go does that to those that it takes for harmless, but never on a fresh connection.
type onceOnly struct{ pooled, fresh *http.Transport }

func newOnceOnly(pooled *http.Transport) onceOnly {
	fresh := pooled.Clone()
	fresh.DisableKeepAlives = true
	return onceOnly{pooled, fresh}
}

func (t onceOnly) RoundTrip(r *http.Request) (*http.Response, error) {
	if f := passageOf(r).follower; f != nil && f.Writes() &&
		(inbound.Bodiless(r.Method) || r.Method == http.MethodTrace || r.Header["Idempotency-Key"] != nil || r.Header["X-Idempotency-Key"] != nil) {
		return t.fresh.RoundTrip(r)
	}
	return t.pooled.RoundTrip(r)
}
