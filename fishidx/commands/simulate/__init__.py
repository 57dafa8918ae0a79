"""`fishidx simulate`: the spec's scenarios or fitted truth, as a study."""
