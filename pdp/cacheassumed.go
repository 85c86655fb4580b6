package pdp

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/rppm/rppm/internal/eval"
)

// An assumedDigest has one size however many groups a token has, so the cache's limit in edges is one in bytes too.
type assumedDigest [16]byte

// digestAssumed gives different lists different digests, whatever bytes they hold.
// The salt comes from the cache's secret seed, so nobody can search for two that collide.
func digestAssumed(r *eval.Request, salt uint64) assumedDigest {
	// foldAt keeps the text of ordinary ids on the stack.
	const foldAt = 1536
	text := binary.LittleEndian.AppendUint64(make([]byte, 0, foldAt+512), salt)
	text = append(text, 0)
	for _, edge := range r.Relationships {
		if len(text) > foldAt {
			sum := sha256.Sum256(text)
			text = append(append(text[:8], 1), sum[:]...)
		}
		for _, part := range [...]string{edge.From, edge.Label, edge.To} {
			if part == r.Subject {
				text = append(text, 0)
			} else {
				text = append(binary.AppendUvarint(text, uint64(len(part)+1)), part...)
			}
		}
	}
	sum := sha256.Sum256(text)
	return assumedDigest(sum[:])
}
