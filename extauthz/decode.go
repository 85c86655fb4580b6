package extauthz

import (
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// A check is the part of a CheckRequest that most decisions need. The generated decoder
// costs more than a cached decision, and fails on one header that is not UTF-8. This one
// makes a single copy of the message, and takes each value as a piece of it.
type check struct {
	request       inbound.Request
	wire          []byte // borrowed, and only while decoding
	text          string // a copy of it
	body, rawBody span
	rawHeaders    bool
	malformed     bool
}

// A span is a range of the message.
type span struct{ start, end int }

// Field numbers, from envoy/service/auth/v3/attribute_context.proto and config/core/v3/base.proto.
const (
	checkAttributes = 1

	attributesSource, attributesRequest, attributesExtensions = 1, 4, 10
	peerPrincipal                                             = 4
	requestHTTP                                               = 2

	httpMethod, httpHeaders, httpPath, httpHost = 2, 3, 4, 5
	httpBody, httpRawBody, httpHeaderMap        = 11, 12, 13
	headerMapHeaders                            = 1

	// A map's entry and a HeaderValue have the first two in common.
	entryKey, entryValue, entryRawValue = 1, 2, 3
)

// usualHeaders saves growing the list for a browser's request.
const usualHeaders = 16

// decode never fails. It leaves a malformed check without a method, and so to be denied.
func (c *check) decode(wire []byte) {
	*c = check{wire: wire, text: string(wire)}
	c.request.Headers = make([]inbound.Header, 0, min(usualHeaders, len(wire)/16))
	c.each(span{0, len(wire)}, checkAttributes, c.decodeAttributes)
	if c.malformed {
		c.request = inbound.Request{}
	}
	c.request.Envelope, c.request.LossyHead, c.request.LossyBody = c, !c.rawHeaders, c.rawBody.start == c.rawBody.end
	c.request.BodyDoubt = inbound.ChunksInDoubt
	// With raw headers, these two hold the very bytes that the client sent.
	if path, count := c.request.Header(":path"); c.rawHeaders && count == 1 {
		c.request.Target = path
	}
	if host, count := c.request.Header(":authority"); c.rawHeaders && count == 1 {
		c.request.Host = host
	}
}

func (c *check) decodeAttributes(attributes span) {
	c.fields(attributes, func(number protowire.Number, value span) {
		switch number {
		case attributesSource:
			c.each(value, peerPrincipal, func(principal span) { c.request.Peer = c.at(principal) })
		case attributesRequest:
			c.each(value, requestHTTP, c.decodeHTTP)
		case attributesExtensions:
			if c.request.Context == nil {
				c.request.Context = map[string]string{}
			}
			key, text, _ := c.entry(value)
			c.request.Context[key] = text
		}
	})
}

func (c *check) decodeHTTP(http span) {
	c.fields(http, func(number protowire.Number, value span) {
		switch number {
		case httpMethod:
			c.request.Method = c.at(value)
		case httpPath:
			c.request.Target = c.at(value)
		case httpHost:
			c.request.Host = c.at(value)
		case httpBody:
			c.body = value
		case httpRawBody:
			c.rawBody = value
		case httpHeaders:
			name, text, _ := c.entry(value)
			c.addHeader(name, text)
		case httpHeaderMap:
			c.rawHeaders = true
			c.each(value, headerMapHeaders, func(header span) {
				name, text, raw := c.entry(header)
				c.addHeader(name, text+raw)
			})
		}
	})
}

func (c *check) addHeader(name, value string) {
	c.request.Headers = append(c.request.Headers, inbound.Header{Name: strings.ToLower(name), Value: value})
}

func (c *check) entry(message span) (key, value, rawValue string) {
	c.fields(message, func(number protowire.Number, field span) {
		switch number {
		case entryKey:
			key = c.at(field)
		case entryValue:
			value = c.at(field)
		case entryRawValue:
			rawValue = c.at(field)
		}
	})
	return key, value, rawValue
}

func (c *check) at(s span) string { return c.text[s.start:s.end] }

// each visits the occurrences of one field.
func (c *check) each(message span, wanted protowire.Number, visit func(span)) {
	c.fields(message, func(number protowire.Number, value span) {
		if number == wanted {
			visit(value)
		}
	})
}

// fields visits the length-delimited fields of a message: its strings and its messages.
func (c *check) fields(message span, visit func(protowire.Number, span)) {
	for at := message.start; at < message.end; {
		number, kind, size := protowire.ConsumeField(c.wire[at:message.end])
		if size < 0 {
			c.malformed = true
			return
		}
		if kind == protowire.BytesType {
			_, _, tagSize := protowire.ConsumeTag(c.wire[at:])
			value, _ := protowire.ConsumeBytes(c.wire[at+tagSize:])
			visit(number, span{at + size - len(value), at + size})
		}
		at += size
	}
}
