package lint

import (
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/text/warning"
)

func (l *linter) resourceMetadata() {
	metadata := l.file.ResourceMetadata
	if metadata == nil {
		return
	}
	if l.file.ForwardAuth != nil {
		l.warnings.Warnf(warning.UnservedMetadata, "resource_metadata",
			"forward_auth cannot serve the document, since its 200 lets a request through; have the proxy or the service serve it there")
	}
	issuers := l.file.Issuers()
	for i, source := range l.file.Subject {
		if source.JWT != nil && slices.Contains(issuers, source.JWT.Issuer) && !slices.Contains(source.JWT.Audience, metadata.Resource) {
			l.warnings.Warnf(warning.ForeignAudience, fmt.Sprintf("subject[%d].jwt.audience", i),
				"clients ask for a token for %s, which is not among these audiences; "+
					"make sure that the issuer gives these to no other service's tokens", metadata.Resource)
		}
	}
}
