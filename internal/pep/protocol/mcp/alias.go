package mcp

import (
	"bytes"
	"crypto/rand"

	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/strictjson"
)

var _ protocol.Forwarder = (*call)(nil)

// Forward gives a request an id that no client can guess. The official servers keep one stream for each id in a session,
// so a second request with the same id would get this one's response unread, or have its own failure taken for this one's.
//
// Nor can notifications/cancelled name the request now, and so make a deed that was done look like a failure.
func (c *call) Forward(body strictjson.Valid, isRehearsal bool) strictjson.Valid {
	if c.id == nil {
		return nil
	}
	if body == nil {
		body = c.request.text
	}
	c.alias = strictjson.Quote(rand.Text())
	if isRehearsal {
		c.alias = c.id
	}
	return body.With([]string{"id"}, c.alias)
}

func (c *call) Restore(body []byte) *protocol.Encoded {
	if c.alias == nil || !bytes.Contains(body, c.alias) {
		return nil
	}
	return &protocol.Encoded{Body: bytes.Replace(body, c.alias, c.id, 1)}
}
