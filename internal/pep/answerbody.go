package pep

import (
	"errors"
	"strconv"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
)

var errNoMessage = errors.New("the answer has no message")

// A lazyBody has the protocol read an answer's body once, for the outcome, the effects and the filter alike.
type lazyBody struct {
	call   protocol.Call
	answer *inbound.Answer
	// readable is false if the front end was told not to wait for the body. Then it is not empty, but unknown.
	readable bool

	reply protocol.Reply
	err   error
}

func (f *Followup) bodyOf(answer *inbound.Answer) *lazyBody {
	if f.body.answer == nil {
		f.body = lazyBody{call: f.call, answer: answer, readable: f.look(answer).IsReadable}
	}
	return &f.body
}

func (f *Followup) look(answer *inbound.Answer) protocol.Head { return f.call.Look(f.request, answer) }

func (b *lazyBody) readReply() (protocol.Reply, error) {
	if b.reply != nil || b.err != nil {
		return b.reply, b.err
	}
	reply, err := b.call.Read(b.answer)
	switch {
	case err != nil:
		b.err = err
	case !b.readable:
		b.err = errors.New("the answer's headers are not those of a body that can be read")
	default:
		b.reply = reply
	}
	return b.reply, b.err
}

// read fails for an answer that has no message.
func (b *lazyBody) read() (inbound.Document, error) {
	reply, err := b.readReply()
	if err != nil {
		return inbound.Document{}, err
	}
	if reply.Document().Valid == nil {
		return inbound.Document{}, errNoMessage
	}
	return reply.Document(), nil
}

// hasNoContent reports whether a reply has nothing that could be filtered or checked.
func hasNoContent(reply protocol.Reply) bool { return reply.IsError() || reply.Document().Valid == nil }

// replaceBody changes nothing if encoded is nil.
func (e *Edit) replaceBody(encoded *protocol.Encoded) {
	if encoded == nil {
		return
	}
	e.Body = encoded.Body
	e.KeepsTrailers = encoded.EndsInTrailers
	e.Remove = append(e.Remove, "content-encoding", "content-length")
	if !encoded.EndsInTrailers {
		e.Set = append(e.Set, inbound.Header{Name: "content-length", Value: strconv.Itoa(len(encoded.Body))})
	}
}
