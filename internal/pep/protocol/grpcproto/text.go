package grpcproto

import (
	"encoding/base64"
	"fmt"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// A text is JSON that is being written, in memory that is claimed before it is taken. After an error, writing does nothing.
type text struct {
	data  []byte
	claim *inbound.Claim
	limit int
	err   error
}

// reserve reports whether n more bytes fit.
func (t *text) reserve(n int) bool {
	needed := len(t.data) + n
	if t.err != nil || needed <= cap(t.data) {
		return t.err == nil
	}
	if needed > t.limit {
		t.err = fmt.Errorf("as JSON, the message is longer than %d bytes", t.limit)
		return false
	}
	size := min(max(2*cap(t.data), needed), t.limit)
	t.err = t.claim.Grow(size - cap(t.data))
	if t.err == nil {
		t.data = append(make([]byte, 0, size), t.data...)
	}
	return t.err == nil
}

func write[Part string | []byte](t *text, part Part) {
	if t.reserve(len(part)) {
		t.data = append(t.data, part...)
	}
}

// separate writes the comma before a member or an element, unless that is the first.
func (t *text) separate() {
	if t.err != nil {
		return
	}
	if last := t.data[len(t.data)-1]; last != '{' && last != '[' {
		write(t, ",")
	}
}

// quote writes UTF-8 as a string.
func (t *text) quote(value []byte) {
	const hex = "0123456789abcdef"
	write(t, `"`)
	start := 0
	for i, c := range value {
		if c >= ' ' && c != '"' && c != '\\' {
			continue
		}
		write(t, value[start:i])
		write(t, []byte{'\\', 'u', '0', '0', hex[c>>4], hex[c&0xf]})
		start = i + 1
	}
	write(t, value[start:])
	write(t, `"`)
}

func (t *text) quoteBase64(value []byte) {
	write(t, `"`)
	if t.reserve(base64.StdEncoding.EncodedLen(len(value))) {
		t.data = base64.StdEncoding.AppendEncode(t.data, value)
	}
	write(t, `"`)
}
