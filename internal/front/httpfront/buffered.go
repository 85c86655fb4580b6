package httpfront

import (
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// A client must take each paceBytes of a buffered answer within paceTime, which is some 70 KB a second.
// One that stops reading would otherwise keep its share of the budget for as long as it liked.
const (
	paceBytes = 1 << 20
	paceTime  = 15 * time.Second
)

// A pacedBuffer is the buffered part of an answer, on its way to a client that is cut off if it falls behind.
type pacedBuffer struct {
	data   []byte
	claim  *inbound.Claim
	client *http.ResponseController
	// covered is how many more bytes the current deadline is for.
	covered int
}

// Read ignores the errors of deadlines: every server of ours supports them, and a connection that has failed needs none.
func (b *pacedBuffer) Read(p []byte) (int, error) {
	if len(b.data) == 0 {
		// All has been written. Whatever follows is a stream, which may take its time.
		b.data = nil
		b.claim.Release()
		_ = b.client.SetWriteDeadline(time.Time{})
		return 0, io.EOF
	}
	if b.covered <= 0 {
		b.covered = paceBytes
		_ = b.client.SetWriteDeadline(time.Now().Add(paceTime))
	}
	n := copy(p, b.data)
	b.data = b.data[n:]
	b.covered -= n
	return n, nil
}

// unread returns what is left of a body after Claim.ReadAll has ended with err.
// A body that broke off must fail again, or it would pass for a whole one.
func unread(body io.Reader, err error) io.Reader {
	if err == nil || errors.Is(err, inbound.ErrTooLong) || errors.Is(err, inbound.ErrNoRoom) {
		return body
	}
	return failingReader{err}
}

type failingReader struct{ err error }

func (r failingReader) Read([]byte) (int, error) { return 0, r.err }

type readCloser struct {
	io.Reader
	io.Closer
}
