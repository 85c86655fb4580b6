package extproc

import (
	"context"
	"errors"
	"net/http"
	"strconv"

	filter "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_proc/v3"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
)

// undecidedPath stands in for the target of a request that Envoy might pass on before it is decided.
const undecidedPath = "/.rppm-undecided"

// A requestBody is fetched only if the decision reads it, so that other uploads and streams never wait.
type requestBody struct {
	state bodyState
	data  []byte
	whole bool

	// abandon ends the decision, so that it records nothing.
	abandon context.CancelFunc
	// diverted says that the request's target is undecidedPath for now.
	diverted bool
	// answerNeed is what Envoy was told, with the call for the body, to show of the answer.
	answerNeed inbound.Need
}

type bodyState uint8

const (
	// bodyUnread will not be asked for: there is none, Envoy cannot send it, or the decision is over.
	bodyUnread bodyState = iota
	// bodyToCome can still be asked for.
	bodyToCome
	// bodyFetched has come, and Envoy waits for a reply to it.
	bodyFetched
	// bodyFailed was asked for and did not come, so no reply can let the request through any more.
	bodyFailed
)

func (c *call) expectBody() {
	r := &c.request
	_, upgrades := r.Header("upgrade")
	length, _ := r.Header("content-length")
	// What follows an upgrade's headers is no body, and comes only after the answer.
	bareUpgrade := upgrades > 0 && length == "" && r.Method == http.MethodGet
	if c.first.GetRequestHeaders().GetEndOfStream() || length == "0" || bareUpgrade {
		c.body.whole = true
		return
	}
	mode := c.first.GetProtocolConfig().GetRequestBodyMode()
	buffers := mode == filter.ProcessingMode_BUFFERED_PARTIAL || mode == filter.ProcessingMode_BUFFERED
	if buffers && upgrades == 0 && r.Method != http.MethodConnect {
		c.body.state = bodyToCome
	}
}

// Body implements inbound.Envelope.
func (c *call) Body() (data []byte, whole bool) {
	b := &c.body
	if b.state == bodyToCome {
		b.state = bodyFetched
		if err := c.fetchBody(); err != nil {
			b.state = bodyFailed
			b.abandon()
		}
	}
	return b.data, b.whole
}

func (c *call) fetchBody() error {
	if err := c.askForBody(); err != nil {
		return err
	}
	message, err := c.stream.Recv()
	if err != nil {
		return err
	}
	body := message.GetRequestBody()
	if body == nil {
		return errors.New("no body came")
	}
	data, whole := body.GetBody(), body.GetEndOfStream()
	if length, declared := c.request.Header("content-length"); declared > 0 {
		whole = length == strconv.Itoa(len(data))
	}
	// If there is no room, the claim says so to the decision, which then fails.
	if c.request.Claim.Grow(len(data)) == nil {
		limit := c.request.BodyLimit() // Envoy's own limit is not exact
		c.body.data = data[:min(len(data), limit)]
		c.body.whole = whole && len(data) <= limit
	}
	return nil
}

// askForBody replies to the request's headers, on which Envoy keeps them back and sends the body.
func (c *call) askForBody() error {
	c.body.answerNeed = c.request.Need
	mode := answerMode(c.body.answerNeed)
	mode.RequestBodyMode = c.first.GetProtocolConfig().GetRequestBodyMode()
	mode.RequestTrailerMode = filter.ProcessingMode_SEND

	// If trailers follow the headers at once, there is no body to send, and an Envoy that ignores this
	// mode would pass the request on undecided. It must then lead nowhere, and name nobody.
	var set []inbound.Header
	if _, declared := c.request.Header("content-length"); declared == 0 {
		c.body.diverted = true
		set = []inbound.Header{{Name: ":path", Value: undecidedPath}}
	}
	remove := []string{pep.SubjectHeader, pep.PrincipalsHeader, pep.DecisionIDHeader}
	return c.stream.Send(requestHeadersReply(mutation(remove, set, nil), mode))
}
