package pep

import (
	"slices"
	"strconv"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
)

// rewrite gives the verdict what narrow and the protocol change in the request.
func (f *Followup) rewrite(v *Verdict) {
	v.Rewrite = f.narrowed.Rewrite
	if forwarder, ok := f.call.(protocol.Forwarder); ok && f.readsReply() {
		if body := forwarder.Forward(f.request, v.Rewrite.Body); body != nil {
			v.Rewrite.Body = body
		}
	}
	if v.Rewrite.Body == nil {
		return
	}
	v.Remove = append(slices.Clip(v.Remove), digestHeaders...)
	v.setHeaders(jsonType) // under another charset the client's body was ASCII, but an id need not be
	if _, declared := f.request.Header("content-length"); declared > 0 {
		v.setHeaders(inbound.Header{Name: "content-length", Value: strconv.Itoa(len(v.Rewrite.Body))})
	}
}

// readsReply reports whether a Forwarder's reply is read, and so encoded again.
func (f *Followup) readsReply() bool {
	return f.Writes() || f.route.Filter != nil || f.route.CheckAnswer != nil && f.route.CheckAnswer.ReadsBody
}
