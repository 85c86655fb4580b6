package store

import (
	"fmt"
	"slices"
	"testing"
)

func TestABatchWithTooManyTopicsTouchesEverything(t *testing.T) {
	var batch Batch
	for i := range maxTopics {
		batch.Remove = append(batch.Remove, Relationship{From: "user:ana", Label: "owns", To: fmt.Sprint("doc:", i)})
	}
	if got := batch.Touches(); !slices.Equal(got, []Topic{Everything}) {
		t.Errorf("it touches %d topics", len(got))
	}
}
