/* Built against the installed libexces. */
#include <errno.h>
#include <exces.h>

int main(void)
{
    return exces_unhint_path("/") == -ENOTSUP ? 0 : 1;
}
