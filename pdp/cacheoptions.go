package pdp

import (
	"fmt"
	"math"
	"time"

	"github.com/rppm/rppm/internal/text/problem"
)

// CacheOptions limit the caching edges, and say which to compute in advance.
// The zero value turns caching off.
type CacheOptions struct {
	// How many caching edges to keep. `0` turns caching off.
	MaxEdges int `yaml:"max_edges"`
	// How many of them one subject may have. Default: no limit.
	MaxEdgesPerSubject int `yaml:"max_edges_per_subject"`
	// Drop a caching edge that has gone unused for this long. Default: never.
	RetireAfter time.Duration `yaml:"retire_after"`
	// Fill the cache in idle time, for the subjects that asked most recently.
	Preempt Preempt `yaml:"preempt"`
}

// Preempt fills the cache in idle time, for the subjects that asked most recently.
type Preempt struct {
	// How many recent subjects count as active. Default: `100`.
	Subjects int `yaml:"subjects"`
	// Pair them with this many of the most requested objects. Default: `0`.
	//
	// This is the paper's subject-focused strategy.
	PopularObjects int `yaml:"popular_objects"`
	// Pair them with these entities.
	//
	// This is the paper's object-focused strategy.
	Objects []string `yaml:"objects"`
}

// CacheStats count caching edges, and what has become of them since the engine started.
type CacheStats struct {
	Edges                   int
	Hits, Misses, Preempted uint64
}

const (
	defaultActiveSubjects = 100
	// maxPreemptList bounds each list that preemptive caching keeps, and so one idle pass.
	maxPreemptList = 100_000
)

// Check reports what is wrong with the options, for an engine with this policy.
func (o CacheOptions) Check(policy *Policy) error {
	var problems problem.List
	within := func(key string, value, most int) {
		if value < 0 || value > most {
			problems.Addf("cache."+key, "%s must be from 0 to %d", key, most)
		}
	}
	within("max_edges", o.MaxEdges, math.MaxInt32)
	within("max_edges_per_subject", o.MaxEdgesPerSubject, math.MaxInt32)
	within("preempt.subjects", o.Preempt.Subjects, maxPreemptList)
	within("preempt.popular_objects", o.Preempt.PopularObjects, maxPreemptList)
	if o.RetireAfter < 0 {
		problems.Addf("cache.retire_after", "retire_after must not be negative")
	}
	for i, object := range o.Preempt.Objects {
		problems.Add(fmt.Sprintf("cache.preempt.objects[%d]", i), policy.model.CheckEntity(object))
	}
	if o.Preempt.enabled() && o.MaxEdges == 0 {
		problems.Addf("cache.preempt", "preemptive caching needs a cache, but max_edges is 0")
	}
	return problems.Err()
}

func (p Preempt) enabled() bool { return p.PopularObjects > 0 || len(p.Objects) > 0 }
