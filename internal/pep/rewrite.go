package pep

import (
	"net/http"
	"slices"
	"strconv"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
)

// rewrite gives the verdict what narrow and the protocol change in the request. It fails if there is no room for that.
func (f *Followup) rewrite(v *Verdict, isRehearsal bool) error {
	v.Rewrite = f.narrowed.Rewrite
	if forwarder, ok := f.call.(protocol.Forwarder); ok && (f.Writes() || f.guards()) {
		if body := forwarder.Forward(v.Rewrite.Body, isRehearsal); body != nil {
			f.forwarder = forwarder
			v.Rewrite.Body = body
			if err := f.request.Claim.Grow(len(body)); err != nil {
				return err
			}
		}
	}
	if v.Rewrite.Body == nil {
		return nil
	}
	v.Remove = append(slices.Clip(v.Remove), digestHeaders...)
	v.setHeaders(jsonType) // under another charset the client's body was ASCII, but an id need not be
	if _, declared := f.request.Header("content-length"); declared > 0 {
		v.setHeaders(inbound.Header{Name: "content-length", Value: strconv.Itoa(len(v.Rewrite.Body))})
	}
	return nil
}

// restores reports whether an answer must be read to undo what the protocol changed in the request.
func (f *Followup) restores(answer *inbound.Answer) bool {
	return f.forwarder != nil && (answer.Origin == inbound.FromBackend || answer.Status/100 == 2)
}

// restoreUnreadable is for such an answer that holds no reply. As a success, it would leave the client waiting for one.
// An error keeps its status, which may tell the client to start again.
func (f *Followup) restoreUnreadable(edit *Edit, answer *inbound.Answer, why error) {
	if answer.Status/100 == 2 {
		f.enforcer.log.Warn("an answer cannot be passed on", f.logFields(why)...)
		edit.Instead = f.refuse(http.StatusBadGateway, "")
	} else if answer.BodyErr == nil {
		edit.replaceBody(f.forwarder.Restore(answer.Body))
	}
}
