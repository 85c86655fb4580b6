package httpfront

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
)

// afterHangUp is how long the proxy still waits for an answer that decides a write, once the client has gone.
const afterHangUp = 30 * time.Second

// A watcher carries out a pep.Followup on the proxy.
type watcher struct {
	*pep.Followup
	client   http.ResponseWriter
	answer   inbound.Answer
	answered atomic.Bool
}

// outliveClient returns a context for the call to the backend that goes on for a while after the client's has ended.
func (w *watcher) outliveClient(client context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(client))
	stop := context.AfterFunc(client, func() {
		defer cancel()
		w.ClientGone()
		if w.answered.Load() {
			return
		}
		select {
		case <-time.After(afterHangUp):
		case <-ctx.Done():
		}
	})
	return ctx, func() {
		stop()
		cancel()
	}
}

// close comes last, whatever has happened.
func (w *watcher) close(ctx context.Context) {
	w.Lost(ctx, errors.New("the answer broke off")) // this counts only if nothing else has ended the followup
	w.answer.Claim.Release()
}

// A replacement is the error by which an answer gives way to the sidecar's own.
type replacement struct{ *pep.Verdict }

func (replacement) Error() string { return "the answer was replaced" }

// follow is called when the answer's headers have come, before the client gets anything.
func (w *watcher) follow(response *http.Response) error {
	ctx, answer := response.Request.Context(), &w.answer
	answer.Origin = inbound.FromBackend // Go's transport makes no answers of its own, only errors
	answer.Status = response.StatusCode
	answer.Headers = listHeaders(response.Header)

	need := w.Needs(answer)
	if need == inbound.NeedTrailers && response.ContentLength != 0 {
		// The proxy sends the trailers on only after it has read the body's end.
		response.Body = &watchedBody{ReadCloser: response.Body, atEnd: func() {
			answer.Trailers = listHeaders(response.Trailer)
			w.Answered(ctx, answer)
			w.answered.Store(true)
		}}
		return nil
	}
	if need >= inbound.NeedShortBody {
		answer.Body, answer.BodyErr = answer.Claim.ReadAll(response.Body, inbound.MaxAnswerBytes)
		answer.Trailers = listHeaders(response.Trailer) // they are there once the body has been read to its end
	}
	edit := w.Answered(ctx, answer)
	w.answered.Store(true)
	if edit.Instead != nil {
		return replacement{edit.Instead}
	}
	w.apply(edit, response)
	return nil
}

// apply edits the answer, and puts back what was read of its body.
func (w *watcher) apply(edit pep.Edit, response *http.Response) {
	for _, name := range edit.Remove {
		response.Header.Del(name)
		if edit.KeepsTrailers {
			response.Trailer.Del(name)
		}
	}
	replaceHeaders(response.Header, edit.Set)

	buffered, rest := w.answer.Body, unread(response.Body, w.answer.BodyErr)
	w.answer.Body = nil
	if edit.Body != nil {
		buffered, rest = edit.Body, http.NoBody
		response.ContentLength = -1
	}
	if edit.Body != nil && !edit.KeepsTrailers {
		response.ContentLength = int64(len(edit.Body))
		response.Trailer = nil
	}
	if buffered != nil {
		w.answer.Claim.ShrinkTo(cap(buffered))
		paced := &pacedBuffer{data: buffered, claim: &w.answer.Claim, client: http.NewResponseController(w.client)}
		response.Body = readCloser{io.MultiReader(paced, rest), response.Body}
	}
}

// A watchedBody calls atEnd once, when it has been read to its end.
type watchedBody struct {
	io.ReadCloser
	atEnd func()
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err == io.EOF && b.atEnd != nil {
		b.atEnd()
		b.atEnd = nil
	}
	return n, err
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

func listHeaders(header http.Header) []inbound.Header {
	list := make([]inbound.Header, 0, len(header))
	for name, values := range header {
		for _, value := range values {
			list = append(list, inbound.Header{Name: strings.ToLower(name), Value: value})
		}
	}
	return list
}
