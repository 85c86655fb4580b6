package mcp

import (
	"errors"
	"net/http"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// allowedMethods leaves out GET, by which a client could have a response replayed, with no route to check or filter it.
const allowedMethods = "POST, DELETE"

func isAllowed(method string) bool { return method == http.MethodPost || method == http.MethodDelete }

func (c *call) Admit(r *inbound.Request) (protocol.Admission, error) {
	*c = call{}
	if !isAllowed(r.Method) {
		return protocol.NeedsRoute, inbound.Refuse("the method must be POST or DELETE")
	}
	if _, count := r.Header("last-event-id"); count > 0 {
		return protocol.NeedsRoute, inbound.Refuse("a stream cannot be resumed")
	}
	if r.Method == http.MethodDelete {
		if r.ShowsBody() {
			return protocol.NeedsRoute, inbound.Refuse("a DELETE must have no body")
		}
		return protocol.NeedsNothing, nil
	}

	text, err := readBody(r)
	if err != nil {
		return protocol.NeedsRoute, err
	}
	c.request, err = parseMessage(text)
	if err != nil {
		return protocol.NeedsRoute, inbound.AsRefusal(err)
	}
	need, err := c.classify()
	if err != nil {
		return protocol.NeedsRoute, inbound.AsRefusal(err)
	}
	if err := c.checkMirrors(r); err != nil {
		c.admission = headersDisagree
		return protocol.NeedsRoute, err
	}
	c.admission = admitted
	return need, nil
}

func readBody(r *inbound.Request) (strictjson.Valid, error) {
	mediaType, _, err := r.BodyType()
	if err != nil {
		return nil, err
	}
	if mediaType != jsonType {
		return nil, inbound.Refuse("the content type must be %s", jsonType)
	}
	data, err := r.WholeBody()
	if err != nil {
		return nil, err
	}
	text, err := strictjson.CheckStrictly(data)
	return text, inbound.AsRefusal(err)
}

// classify tells a request from a notification and a reply. Servers differ on a message that is a little of each.
func (c *call) classify() (protocol.Admission, error) {
	m := &c.request
	if m.method == nil {
		return protocol.NeedsNothing, checkReply(m)
	}
	if m.id != nil && !isUsableID(m.id) {
		return protocol.NeedsRoute, errBadID
	}
	c.id = m.id
	c.method = stringOf(m.method)
	isNotification := strings.HasPrefix(c.method, "notifications/")
	switch {
	case c.method == "":
		return protocol.NeedsRoute, errors.New("the method is not text, or is empty")
	case m.result != nil || m.fault != nil:
		return protocol.NeedsRoute, errors.New("the message has a method, and also a result or an error")
	case !isUnset(m.params) && !isObject(m.params):
		return protocol.NeedsRoute, errors.New("params is not an object")
	case isNotification && m.id != nil:
		return protocol.NeedsRoute, errors.New("a notification must have no id")
	case !isNotification && m.id == nil:
		return protocol.NeedsRoute, errors.New("the message has no id, and is not a notification")
	case isNotification || c.method == "initialize" || c.method == "server/discover" || c.method == "ping":
		return protocol.NeedsNothing, nil
	}
	return protocol.NeedsRoute, nil
}

var errBadID = errors.New("the id must be an integer below 2^53, or short text that is not empty")

// checkReply takes a message with no method, which must answer a request of the server's.
func checkReply(m *message) error {
	if m.params != nil || (m.result == nil) == (m.fault == nil) {
		return errors.New("a message with no method must have a result or an error, and no params")
	}
	if !isUsableID(m.id) {
		return errBadID
	}
	return nil
}

func (c *call) Body(*inbound.Request) (strictjson.Valid, error) { return c.request.text, nil }

func (*call) ForRego(*inbound.Request) (strictjson.Valid, error) { return nil, nil }
