package mcp

import (
	"bytes"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/strictjson"
)

var errNoResponse = errors.New("the answer has no response with the request's id")

// Look never says IsNotFound: in MCP, a 404 is about a session or a method.
func (c *call) Look(_ *inbound.Request, answer *inbound.Answer) protocol.Head {
	head := protocol.Head{IsError: answer.Status >= http.StatusBadRequest}
	head.IsReadable = c.id != nil && (isEventStream(answer) || answer.MayBeJSON())
	if head.IsReadable {
		head.OutcomeNeed = inbound.NeedShortBody
	}
	return head
}

// isEventStream is false of a compressed one. The sidecar asks the server not to compress what it will read.
func isEventStream(answer *inbound.Answer) bool {
	contentType, types := answer.Header("content-type")
	coding, codings := answer.Header("content-encoding")
	mediaType, _, err := mime.ParseMediaType(contentType)
	isPlain := codings == 0 || codings == 1 && strings.EqualFold(coding, "identity")
	return err == nil && types == 1 && mediaType == eventStreamType && isPlain
}

func (c *call) Read(answer *inbound.Answer) (protocol.Reply, error) {
	if c.id == nil {
		return nil, errNoResponse
	}
	r := &reply{call: c, isStreamed: isEventStream(answer)}
	var err error
	if r.isStreamed {
		r.document.Valid, err = c.findResponse(answer)
	} else {
		r.document, err = answer.JSON()
	}
	if err != nil {
		return nil, err
	}
	response, err := parseMessage(r.document.Valid)
	if err != nil {
		return nil, fmt.Errorf("reading the answer: %w", err)
	}
	if !c.isAnsweredBy(&response) {
		return nil, errNoResponse
	}
	r.kind, err = kindOf(&response)
	if err != nil {
		return nil, fmt.Errorf("reading the answer: %w", err)
	}
	return r, nil
}

// isAnsweredBy looks at the method too, since a server numbers its own requests, and may use the same id.
func (c *call) isAnsweredBy(m *message) bool {
	if c.alias != nil {
		return m.method == nil && sameID(c.alias, m.id)
	}
	return m.method == nil && sameID(c.id, m.id)
}

// findResponse reads a stream to its end, since a second response would leave the first in doubt.
func (c *call) findResponse(answer *inbound.Answer) (strictjson.Valid, error) {
	if err := answer.CheckBody(); err != nil {
		return nil, err
	}
	// One copy is for the event that is being read, or the one that is passed on, and one for the response.
	if err := answer.Claim.Grow(2 * len(answer.Body)); err != nil {
		return nil, err
	}
	var response strictjson.Valid
	for data := range messageEvents(answer.Body) {
		text, ok := strictjson.Check(data)
		if !ok {
			return nil, errors.New("an event of the answer is not JSON")
		}
		m, err := parseMessage(text)
		if err != nil {
			return nil, fmt.Errorf("an event of the answer: %w", err)
		}
		if !c.isAnsweredBy(&m) {
			continue
		}
		if response != nil {
			return nil, errors.New("the answer has two responses with the request's id")
		}
		response = bytes.Clone(text)
	}
	if response == nil {
		return nil, errNoResponse
	}
	return response, nil
}

func (c *call) Outcome(_ *inbound.Request, answer *inbound.Answer, read func() (protocol.Reply, error)) protocol.Outcome {
	if c.id == nil && answer.Status/100 == 2 {
		return protocol.Outcome{Result: protocol.Succeeded} // a notification gets no more than that
	}
	if answer.Status >= http.StatusInternalServerError {
		// A client can bring this about, by ending its session while a tool is at work.
		return protocol.Outcome{Doubt: fmt.Errorf("the status %d does not say what became of the call", answer.Status)}
	}
	response, err := read()
	if err != nil && answer.Status/100 != 2 {
		return protocol.Outcome{Result: protocol.Failed}
	}
	if err != nil {
		return protocol.Outcome{Doubt: err}
	}
	switch kind := response.(*reply).kind; {
	case kind == interrupted:
		return protocol.Outcome{Doubt: errors.New("the error says only that someone stopped waiting")}
	case kind == rpcError:
		return protocol.Outcome{Result: protocol.Failed, Failure: failureError}
	case answer.Status != http.StatusOK:
		return protocol.Outcome{Doubt: fmt.Errorf("the answer has a result under the status %d", answer.Status)}
	case kind == toolError:
		return protocol.Outcome{Result: protocol.Failed, Failure: failureIsError}
	case kind == inputRequired:
		return protocol.Outcome{Result: protocol.Failed, Failure: failureInputRequired}
	case kind == complete:
		return protocol.Outcome{Result: protocol.Succeeded}
	}
	return protocol.Outcome{Doubt: errors.New("the result is a task, or of an unknown type, so the server may still be at work")}
}
