{ print "area", $2 * $2 }
