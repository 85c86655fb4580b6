package extproc

import (
	"context"
	"errors"

	proc "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
)

// next returns the next message about the answer. An Envoy that ignores a change of mode sends more of the request first.
func (c *call) next() (*proc.ProcessingRequest, error) {
	for {
		message, err := c.stream.Recv()
		reply := &proc.ProcessingResponse{}
		switch {
		case message.GetRequestBody() != nil:
			reply = requestBodyReply(nil)
		case message.GetRequestTrailers() != nil:
			reply.Response = &proc.ProcessingResponse_RequestTrailers{RequestTrailers: &proc.TrailersResponse{}}
		default:
			return message, err
		}
		if err := c.stream.Send(reply); err != nil {
			return nil, err
		}
	}
}

// follow sees a request's answer through. It returns nil only when Envoy may pass on all that it still has.
func (c *call) follow(ctx context.Context, v *pep.Verdict) error {
	message, err := c.next()
	if err != nil {
		return err
	}
	head, f := message.GetResponseHeaders(), v.Followup
	addOnly := mutation(nil, nil, v.ResponseHeaders)
	switch {
	case head == nil && f == nil:
		return nil
	case head == nil:
		return c.giveUp(ctx, f, "response_header_mode must be SEND")
	case f == nil:
		return c.stream.Send(responseHeadersReply(addOnly, inbound.NeedHeaders))
	}
	answer, err := readHead(message)
	if err != nil {
		return c.giveUp(ctx, f, "forward_rules must let every header through")
	}
	if f.Writes() && attribute(message, attemptsAttribute) == nil {
		c.logOnce("response_attributes lack " + attemptsAttribute + ", so a request that Envoy retries could be withdrawn wrongly")
	}

	need := f.Needs(answer)
	switch {
	case need == inbound.NeedHeaders || head.GetEndOfStream():
		edit := f.Answered(ctx, answer)
		if edit.Instead != nil {
			return c.stream.Send(immediate(edit.Instead))
		}
		return c.stream.Send(responseHeadersReply(mutation(edit.Remove, edit.Set, v.ResponseHeaders), inbound.NeedHeaders))
	case need == inbound.NeedTrailers:
		if err := c.stream.Send(responseHeadersReply(addOnly, need)); err != nil {
			return err
		}
		return c.followTrailers(ctx, f, answer)
	default:
		// Envoy may be buffering the body already, so it gets the route's own mode, though this answer may need less.
		if err := c.stream.Send(responseHeadersReply(addOnly, f.MostNeeded())); err != nil {
			return err
		}
		return c.followBody(ctx, f, answer)
	}
}

// giveUp ends a request whose answer the filter's configuration hides.
func (c *call) giveUp(ctx context.Context, f *pep.Followup, fault string) error {
	f.Lost(ctx, errors.New(fault))
	return c.misconfigured(fault)
}

// followTrailers keeps the trailers from the client until the write that they call for is made.
func (c *call) followTrailers(ctx context.Context, f *pep.Followup, answer *inbound.Answer) error {
	message, err := c.next()
	if err != nil {
		return err
	}
	if message.GetResponseBody() != nil { // Envoy has ignored the change of mode
		if err := c.stream.Send(responseBodyReply(nil)); err != nil {
			return err
		}
		return c.followTrailers(ctx, f, answer)
	}
	trailers := message.GetResponseTrailers()
	if trailers == nil {
		return errors.New("no trailers came")
	}
	answer.Trailers = listHeaders(trailers.GetTrailers())
	edit := f.Answered(ctx, answer)
	if edit.Instead != nil {
		return c.stream.Send(immediate(edit.Instead))
	}
	return c.stream.Send(responseTrailersReply(edit.Remove))
}

func (c *call) followBody(ctx context.Context, f *pep.Followup, answer *inbound.Answer) error {
	message, err := c.next()
	if err != nil {
		return err
	}
	answer.Claim = c.enforcer.Bodies.NewClaim()
	defer answer.Claim.Release()
	body := message.GetResponseBody()
	if body == nil {
		return c.endWithoutBody(ctx, f, answer, message)
	}
	// Envoy does not say whether it has cut a body short. One that it has cut cannot be read.
	answer.Body = body.GetBody()
	answer.BodyErr = answer.Claim.Grow(len(answer.Body))

	// Envoy sends the trailers only after the reply to the body. It keeps both from the client until it has a reply to those too.
	awaitsTrailers := f.NeedsTrailers() && !body.GetEndOfStream()
	judge := f.Answered
	if awaitsTrailers {
		judge = f.Guard
	}
	edit := judge(ctx, answer)
	if edit.Instead != nil {
		f.Lost(ctx, errors.New("the answer was refused before its trailers came")) // after Answered, this does not count
		return c.stream.Send(immediate(edit.Instead))
	}
	change := mutation(edit.Remove, edit.Set, nil)
	change.BodyMutation = replaceBody(edit.Body)
	if err := c.stream.Send(responseBodyReply(change)); err != nil {
		return err
	}
	switch {
	case awaitsTrailers:
		return c.followTrailers(ctx, f, answer)
	case edit.Body != nil && !body.GetEndOfStream():
		return c.dropTrailers(&edit)
	}
	return nil
}

// endWithoutBody is for an answer whose trailers follow its headers at once.
func (c *call) endWithoutBody(ctx context.Context, f *pep.Followup, answer *inbound.Answer, message *proc.ProcessingRequest) error {
	trailers := message.GetResponseTrailers()
	if trailers == nil {
		answer.BodyErr = errors.New("no body came")
	}
	answer.Trailers = listHeaders(trailers.GetTrailers())
	if edit := f.Answered(ctx, answer); edit.Instead != nil {
		return c.stream.Send(immediate(edit.Instead))
	}
	return nil
}

// dropTrailers removes the trailers of a body that has been replaced, since they may describe the old one.
// If the edit keeps them, they lose only what the headers did.
func (c *call) dropTrailers(edit *pep.Edit) error {
	message, _ := c.next() // an Envoy that is not set to send them ends the stream instead
	trailers := message.GetResponseTrailers()
	if trailers == nil {
		return nil
	}
	if edit.KeepsTrailers {
		return c.stream.Send(responseTrailersReply(edit.Remove))
	}
	var names []string
	for _, h := range listHeaders(trailers.GetTrailers()) {
		names = append(names, h.Name)
	}
	return c.stream.Send(responseTrailersReply(names))
}
